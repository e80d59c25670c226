/** The parts of a status that `status` and `top` both show. */
import { escapePath, printable } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import type { Status, SwapFileStatus } from '../../control/status-types.js';
import { style } from './style.js';
import { table } from './table.js';

const GAUGE_CELLS = 20;

export function slotCountOf(file: SwapFileStatus): number {
  return file.lastSlot - file.firstSlot + 1;
}

function gauge(used: number, total: number): string {
  const filled = total === 0 ? 0 : Math.min(GAUGE_CELLS, Math.ceil((used / total) * GAUGE_CELLS));
  return style.cyan('█'.repeat(filled)) + style.dim('·'.repeat(GAUGE_CELLS - filled));
}

export function headline({ mountPoint, driver, pid, options }: Status): string {
  const switches = [options.overcommit && 'overcommit', options.encrypt && 'encrypted'].filter(Boolean);
  const details = [`${driver} driver`, `pid ${pid}`, `page-out on ${options.pageOut}`, ...switches];
  return `${style.bold(printable(mountPoint))}  ${details.join(', ')}`;
}

export function usageLines({ capacity, memory, swap }: Status): string[] {
  const line = (label: string, used: number, total: number, rest: string): string =>
    `${label.padEnd(9)} ${gauge(used, total)}  ${formatPages(used)} of ${formatPages(total)} ${rest}`;
  return [
    line('Capacity', capacity.totalPages - capacity.freePages, capacity.totalPages, 'reserved'),
    line('RAM pool', memory.residentPages, memory.limitPages, `resident, ${formatPages(memory.dirtyPages)} dirty`),
    line('Swap', swap.usedSlots, swap.totalSlots, 'used'),
  ];
}

export function swapFileLines({ swapFiles }: Status): string[] {
  if (swapFiles.length === 0) return ['No swap file.'];
  const rows = swapFiles.map((file) => [
    `${file.firstSlot}-${file.lastSlot}`,
    formatPages(slotCountOf(file)),
    formatPages(file.usedSlots),
    file.priority,
    file.state === 'active' ? file.state : style.red(file.state),
    escapePath(file.path),
  ]);
  const failures = swapFiles.flatMap(({ path, failure }) => (failure ? [printable(`${path} failed: ${failure}`)] : []));
  return [...table(['Slots', '>Size', '>Used', '>Priority', 'State', 'Swap file'], rows).split('\n'), ...failures];
}
