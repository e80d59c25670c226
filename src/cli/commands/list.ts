import { statfs } from 'node:fs/promises';
import type { Command } from 'commander';
import { codeOf, reasonOf } from '../../base/errors.js';
import { escapePath, printableJson } from '../../base/escape.js';
import { formatBytes, formatPages } from '../../base/size.js';
import type { Status } from '../../control/status-types.js';
import { inTime } from '../../host/time-limit.js';
import { listMounts, readStatus } from '../../mount/client.js';
import { screenWidth } from '../views/fit.js';
import { style } from '../views/style.js';
import { fittedTable } from '../views/table.js';
import { print, say } from '../views/terminal.js';

/** One element of `list --json`. Later releases add fields and keep these. */
interface Listed {
  mountPoint: string;
  state: 'ok' | 'denied' | 'dead' | 'stuck' | 'error';
  sizeBytes: number | null;
  usedBytes: number | null;
  /** The error message, if the status could not be read. */
  error: string | null;
  status: Status | null;
}

const STATES: Readonly<Record<string, Listed['state']>> = { EACCES: 'denied', ENOTCONN: 'dead', ETIMEDOUT: 'stuck' };

async function describe(mountPoint: string): Promise<Listed> {
  try {
    const status = await readStatus(mountPoint);
    const { totalPages, freePages } = status.capacity;
    const [sizeBytes, usedBytes] = [totalPages, totalPages - freePages].map((pages) => pages * status.pageSize);
    return { mountPoint, state: 'ok', sizeBytes, usedBytes, error: null, status };
  } catch (error) {
    const state = STATES[codeOf(error) ?? ''] ?? 'error';
    // Another user's mount still gives what `df` shows, if it lets others in. If not, the kernel answers with zeros.
    const df = state === 'denied' ? await inTime(mountPoint, statfs(mountPoint)).catch(() => undefined) : undefined;
    const [sizeBytes, usedBytes] = df?.blocks
      ? [df.blocks * df.bsize, (df.blocks - df.bfree) * df.bsize]
      : [null, null];
    return { mountPoint, state, sizeBytes, usedBytes, error: reasonOf(error), status: null };
  }
}

function rowOf({ mountPoint, state, sizeBytes, usedBytes, status }: Listed): (string | number)[] {
  const bytes = (count: number | null | undefined): string => (typeof count === 'number' ? formatBytes(count) : '-');
  return [
    bytes(sizeBytes),
    bytes(usedBytes),
    status ? formatPages(status.memory.residentPages) : '-',
    bytes(status?.swap.diskBytes),
    status?.pid ?? '-',
    state === 'ok' || state === 'denied' ? state : style.red(state),
    escapePath(mountPoint),
  ];
}

export function defineList(program: Command): void {
  program
    .command('list')
    .description('list the swapfs mounts in view, with their size and use')
    .option('--json', 'print JSON')
    .action(async ({ json }: { json?: boolean }) => {
      const mounts = await Promise.all(listMounts().map(describe));
      const headings = ['>Size', '>Used', '>RAM', '>Disk', '>Pid', 'State', 'Mount point'];
      const dispensable = ['>Pid', '>Disk', '>RAM', '>Size', '>Used'];
      if (json) print(printableJson(mounts));
      else if (mounts.length === 0) say('there is no swapfs mount');
      else print(fittedTable(headings, mounts.map(rowOf), screenWidth(), dispensable).join('\n'));
      for (const { state, error } of mounts) if (!json && error && state !== 'denied') say(error);
      // A thread may still be waiting in a stuck mount, and would keep the event loop alive.
      if (mounts.some(({ state }) => state === 'stuck')) process.stdout.write('', () => process.exit());
    });
}
