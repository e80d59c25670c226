import { setTimeout as delay } from 'node:timers/promises';
import type { Command } from 'commander';
import { call, findMountAround, findOnlyMount } from '../../mount/client.js';
import { UsageError } from '../mount-flags.js';
import { loadUserNames } from '../user-names.js';
import { screenWidth } from '../views/fit.js';
import { print, write } from '../views/terminal.js';
import { drawFrame, type Sample } from '../views/top-view.js';

const CACHES_IN_A_PIPE = 10;
const MAX_OPTION_VALUE = 1_000_000;
// The alternate screen, with no cursor and no line wrap; and back.
const ENTER_SCREEN = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE_SCREEN = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const CURSOR_HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[2K';
const CLEAR_BELOW = '\x1b[J';
const QUIT_KEYS = ['q', '\x03', '\x04'];

/** Takes over the terminal until the returned function is called. */
function enterScreen(quit: () => void, redraw: () => void): () => void {
  const { stdin, stdout } = process;
  write(ENTER_SCREEN);
  stdout.on('resize', redraw);
  if (stdin.isTTY) stdin.setRawMode(true).on('data', (keys) => QUIT_KEYS.some((key) => keys.includes(key)) && quit());
  return () => {
    if (stdin.isTTY) stdin.setRawMode(false).pause();
    stdout.off('resize', redraw);
    write(LEAVE_SCREEN);
  };
}

/** Each line is cleared before it is written: clearing after a full line would take its last character. */
function show(lines: readonly string[]): void {
  const cleared = lines.map((line, index) => (index === lines.length - 1 ? CLEAR_BELOW : CLEAR_LINE) + line);
  write(CURSOR_HOME + cleared.join('\r\n'));
}

function positive(flag: string): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) <= MAX_OPTION_VALUE) return Number(text);
    throw new UsageError(`${flag}: "${text}" is not a number above 0 and up to ${MAX_OPTION_VALUE}`);
  };
}

async function top(
  directory: string | undefined,
  { interval, count }: { interval: number; count?: number },
): Promise<void> {
  const mountPoint = directory === undefined ? findOnlyMount() : await findMountAround(directory);
  const isLive = Boolean(process.stdout.isTTY) && process.env.TERM !== 'dumb' && count === undefined;
  const height = (): number => (isLive ? process.stdout.rows || 24 : Number.POSITIVE_INFINITY);
  const userName = loadUserNames();
  const sample = async (): Promise<Sample> => ({
    ...(await call(mountPoint, 'overview', { caches: isLive ? height() : CACHES_IN_A_PIPE })),
    seconds: performance.now() / 1000,
  });

  const quitting = new AbortController();
  const quit = (): void => quitting.abort();
  process.on('SIGINT', quit).on('SIGTERM', quit);
  let now = await sample();
  let before: Sample | undefined;
  const frame = (): string[] => drawFrame(now, before, { width: screenWidth(), height: height(), userName });
  const leaveScreen = isLive ? enterScreen(quit, () => show(frame())) : undefined;
  try {
    if (isLive) show(frame());
    for (let shown = 0; isLive || shown < (count ?? 1); shown++) {
      await delay(interval * 1000, undefined, { signal: quitting.signal }).catch(() => undefined);
      if (quitting.signal.aborted) break;
      [before, now] = [now, await sample()];
      if (isLive) show(frame());
      else print((shown > 0 ? '\n' : '') + frame().join('\n'));
    }
  } finally {
    leaveScreen?.();
  }
}

export function defineTop(program: Command): void {
  program
    .command('top')
    .description('watch paging, and the use by directory, owner and file; q quits')
    .argument('[DIR]', 'the mount point (default: the only mount)')
    .option('--interval <SECONDS>', 'the time between frames', positive('--interval'), 1)
    .option('--count <N>', 'print that many frames as plain text (default in a pipe: 1)', positive('--count'))
    .action(top);
}
