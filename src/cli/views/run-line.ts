/** The line that `run` ends with. */
import { formatPages } from '../../base/size.js';
import type { Status } from '../../control/status-types.js';
import { slotsWithinFileSizeLimit } from '../../mount/default-swap.js';
import type { MountOptions } from '../../options/mount-options.js';
import { plural } from './terminal.js';

export function peakUse({ peak, memory }: Status): string {
  const pool = `${formatPages(peak.residentPages)} of ${formatPages(memory.limitPages)}`;
  const data = peak.storedPages > peak.usedSlots ? ` for ${formatPages(peak.storedPages)} of data` : '';
  return `peak use: files ${formatPages(peak.reservedPages)}, RAM pool ${pool}, swap ${formatPages(peak.usedSlots)}${data}`;
}

function remedyForCapacity({ counters, swap }: Status, options: MountOptions): string {
  if (counters.ioErrors > 0) return 'the disk of a swap file failed or filled up, so name another with --swap';
  if (options.swap === false) return `raise ${options.size ? '--size' : '--memory'}, or leave out --no-swap`;
  if (options.swap) return options.size ? 'raise --size, and --swap to match' : 'give a larger --swap';
  return swap.totalSlots === slotsWithinFileSizeLimit() ? 'raise "ulimit -f" or --memory' : 'raise it with --size';
}

/** What to say if the mount answered `ENOSPC`. */
export function refusals(status: Status, options: MountOptions): string | undefined {
  const { counters, capacity, files } = status;
  if (counters.noSpaceErrors === 0) return undefined;
  // The command may have deleted its files since, so a limit that the user set is named even if it is not reached now.
  const namesFiles = files.used >= files.limit || options.maxFiles !== undefined;
  const limits = [
    `its capacity is ${formatPages(capacity.totalPages)} (${remedyForCapacity(status, options)})`,
    ...(namesFiles ? [`it takes ${plural(files.limit, 'file')} (raise that with --max-files)`] : []),
  ];
  // If the data never came near the capacity, the limit of files is the likelier cause.
  if (status.peak.reservedPages < capacity.totalPages / 2) limits.reverse();
  return `the mount refused ${plural(counters.noSpaceErrors, 'request')} for lack of room: ${limits.join('; ')}`;
}

/** What to say if the mount lost data that it had accepted. */
export function losses({ counters }: Status): string | undefined {
  if (counters.lostPages === 0) return undefined;
  return `the mount lost ${formatPages(counters.lostPages)} of data that it had accepted`;
}
