import { formatPages } from '../../base/size.js';
import type { Status } from '../../control/status-types.js';

/** The line that `run` ends with. */
export function peakLine({ peak, memory }: Status): string {
  const pool = `${formatPages(peak.residentPages)} of ${formatPages(memory.limitPages)}`;
  return `peak use: files ${formatPages(peak.reservedPages)}, RAM pool ${pool}, swap ${formatPages(peak.usedSlots)}`;
}
