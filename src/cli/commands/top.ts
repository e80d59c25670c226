import { setTimeout as delay } from 'node:timers/promises';
import type { Command } from 'commander';
import { formatBytes, formatPages } from '../../base/size.js';
import type { Overview } from '../../control/overview.js';
import type { Status } from '../../control/status-types.js';
import { call, findMountAround } from '../../mount/client.js';
import { UsageError } from '../mount-flags.js';
import { headline, swapFileLines, usageLines } from '../views/status-view.js';
import { table } from '../views/table.js';
import { print } from '../views/terminal.js';

const CACHES_IN_A_PIPE = 10;
const MAX_OPTION_VALUE = 1_000_000;
// The alternate screen, with no cursor and no line wrap; and back.
const ENTER_SCREEN = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE_SCREEN = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const CURSOR_HOME = '\x1b[H';
const CLEAR_LINE = '\x1b[2K';
const CLEAR_BELOW = '\x1b[J';
const QUIT_KEYS = ['q', '\x03', '\x04'];

interface Sample extends Overview {
  readonly seconds: number;
}

function rates(now: Sample, before: Sample | undefined): string {
  if (!before) return 'measuring';
  const rate = (counter: keyof Status['counters']): number =>
    (now.status.counters[counter] - before.status.counters[counter]) / (now.seconds - before.seconds);
  const out = `out ${formatPages(rate('pageOuts'))}/s in ${Math.round(rate('swapWrites'))} writes/s`;
  return `${out}, in ${formatPages(rate('pageIns'))}/s from ${Math.round(rate('swapReads'))} reads/s`;
}

function frame(now: Sample, before: Sample | undefined): string[] {
  const { status, caches } = now;
  const rows = caches.map(({ id, size, residentPages, dirtyPages, swappedPages, path }) => [
    id,
    formatBytes(size),
    ...[residentPages, dirtyPages, swappedPages].map(formatPages),
    path,
  ]);
  return [
    headline(status),
    '',
    ...usageLines(status),
    `Paging    ${rates(now, before)}`,
    '',
    ...swapFileLines(status),
    '',
    ...table(['>Cache', '>Size', '>Resident', '>Dirty', '>Swapped', 'Path'], rows).split('\n'),
  ];
}

/** Takes over the terminal until the returned function is called. */
function enterScreen(quit: () => void): () => void {
  const { stdin, stdout } = process;
  stdout.write(ENTER_SCREEN);
  if (stdin.isTTY) stdin.setRawMode(true).on('data', (keys) => QUIT_KEYS.some((key) => keys.includes(key)) && quit());
  return () => {
    if (stdin.isTTY) stdin.setRawMode(false).pause();
    stdout.write(LEAVE_SCREEN);
  };
}

function positive(flag: string): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) <= MAX_OPTION_VALUE) return Number(text);
    throw new UsageError(`${flag}: "${text}" is not a number above 0 and up to ${MAX_OPTION_VALUE}`);
  };
}

async function top(directory: string, { interval, count }: { interval: number; count?: number }): Promise<void> {
  const mountPoint = await findMountAround(directory);
  const isLive = Boolean(process.stdout.isTTY) && process.env.TERM !== 'dumb' && count === undefined;
  const height = (): number => process.stdout.rows || 24;
  const sample = async (): Promise<Sample> => ({
    ...(await call(mountPoint, 'overview', { caches: isLive ? height() : CACHES_IN_A_PIPE })),
    seconds: performance.now() / 1000,
  });
  const show = (lines: string[]): void => {
    const visible = lines.slice(0, height()).map((line) => CLEAR_LINE + line);
    process.stdout.write(CURSOR_HOME + visible.join('\r\n') + CLEAR_BELOW);
  };

  const quitting = new AbortController();
  const quit = (): void => quitting.abort();
  process.on('SIGINT', quit).on('SIGTERM', quit);
  let before = await sample();
  const leaveScreen = isLive ? enterScreen(quit) : undefined;
  try {
    if (isLive) show(frame(before, undefined));
    for (let shown = 0; isLive || shown < (count ?? 1); shown++) {
      await delay(interval * 1000, undefined, { signal: quitting.signal }).catch(() => undefined);
      if (quitting.signal.aborted) break;
      const now = await sample();
      if (isLive) show(frame(now, before));
      else print((shown > 0 ? '\n' : '') + frame(now, before).join('\n'));
      before = now;
    }
  } finally {
    leaveScreen?.();
  }
}

export function defineTop(program: Command): void {
  program
    .command('top')
    .description('watch the pool, the swap files, paging and the largest caches; q quits')
    .argument('<DIR>', 'the mount point')
    .option('--interval <SECONDS>', 'the time between frames', positive('--interval'), 1)
    .option('--count <N>', 'print that many frames as plain text (default in a pipe: 1)', positive('--count'))
    .action(top);
}
