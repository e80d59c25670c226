/** The parts of a status that `status` and `top` both show. Each fits the width that it is given. */
import { escapePath, printable } from '../../base/escape.js';
import { formatBytes, formatPages } from '../../base/size.js';
import type { Status, SwapFileStatus } from '../../control/status-types.js';
import { flow, keepEnd } from './fit.js';
import { style } from './style.js';
import { fittedTable } from './table.js';
import { plural, ratio, slotCountOf } from './terminal.js';

const LABEL_WIDTH = 9;
/** Pairs of the least screen width and the number of cells that a gauge gets at that width. */
const GAUGE_SIZES = [
  [76, 20],
  [56, 10],
] as const;

/** A label, and its clauses in a column beside it. */
export function labelled(label: string, clauses: readonly string[], width: number): string[] {
  return flow(label.padEnd(LABEL_WIDTH), clauses, width, width < 3 * LABEL_WIDTH ? 1 : LABEL_WIDTH + 1);
}

function gauged(label: string, used: number, total: number, [what, ...rest]: string[], width: number): string[] {
  const clauses = [`${formatPages(used)} of ${formatPages(total)} ${what}`, ...rest];
  const cells = GAUGE_SIZES.find(([least]) => width >= least)?.[1];
  if (!cells) return labelled(label, clauses, width);
  const filled = total === 0 ? 0 : Math.min(cells, Math.ceil((used / total) * cells));
  const gauge = style.cyan('█'.repeat(filled)) + style.dim('·'.repeat(cells - filled));
  return flow(`${label.padEnd(LABEL_WIDTH)} ${gauge} `, clauses, width, LABEL_WIDTH + cells + 3);
}

export function headLines({ mountPoint, fs, driver, pid, options }: Status, width: number): string[] {
  const { pageOut, overcommit, encrypt, compress = 'off' } = options;
  const switches = [overcommit && 'overcommit', encrypt && 'encrypted', compress !== 'off' && `compress ${compress}`];
  const details = [
    fs === 'ext4' ? 'ext4' : `${driver} driver`,
    `pid ${pid}`,
    `page-out on ${pageOut}`,
    ...switches.filter((on) => on !== false),
  ];
  return flow(`${style.bold(keepEnd(printable(mountPoint), width))} `, details, width, 0);
}

/** How much data the used slots hold, once that is more than their size. */
function storedLines({ swap }: Status, width: number): string[] {
  const { storedPages, usedSlots, packs, packedPages, sharedPages } = swap;
  if (!packs && !sharedPages) return [];
  const clauses = [`${formatPages(storedPages)} in ${formatPages(usedSlots)}${ratio(storedPages, usedSlots)}`];
  if (packs) clauses.push(`${formatPages(packedPages)} in ${plural(packs, 'pack')}`);
  if (sharedPages) clauses.push(`${formatPages(sharedPages)} shared`);
  return labelled('Stored', clauses, width);
}

/** A daemon of an earlier release gives no packs, disk use or refusals, and their lines are then left out. */
export function usageLines(status: Status, width: number): string[] {
  const { capacity, memory, swap, counters } = status;
  const onDisk = swap.diskBytes === undefined ? [] : [`${formatBytes(swap.diskBytes)} on disk`];
  const dirty = `${formatPages(memory.dirtyPages)} dirty`;
  const lost = [`${plural(counters.lostPages, 'page')} of accepted data`, 'see the log'];
  const refused = [`${plural(counters.noSpaceErrors, 'request')} for lack of room`, 'see the log'];
  return [
    ...gauged('Capacity', capacity.totalPages - capacity.freePages, capacity.totalPages, ['reserved'], width),
    ...gauged('RAM pool', memory.residentPages, memory.limitPages, ['resident', dirty], width),
    ...gauged('Swap', swap.usedSlots, swap.totalSlots, ['used', ...onDisk], width),
    ...storedLines(status, width),
    ...(counters.lostPages > 0 ? labelled('Lost', lost, width).map((line) => style.red(line)) : []),
    ...(counters.noSpaceErrors > 0 ? labelled('Refused', refused, width).map((line) => style.red(line)) : []),
  ];
}

function failureLines({ path, failure }: SwapFileStatus, width: number): string[] {
  return failure ? flow(keepEnd(printable(path), width), [`failed: ${printable(failure)}`], width, 0) : [];
}

export function swapFileLines({ swapFiles }: Status, width: number): string[] {
  if (swapFiles.length === 0) return ['No swap file.'];
  const rows = swapFiles.map((file) => [
    `${file.firstSlot}-${file.lastSlot}`,
    formatPages(slotCountOf(file)),
    formatPages(file.usedSlots),
    file.priority,
    file.state === 'active' ? file.state : style.red(file.state),
    escapePath(file.path),
  ]);
  const headings = ['Slots', '>Size', '>Used', '>Priority', 'State', 'Swap file'];
  return [
    ...fittedTable(headings, rows, width, ['Slots', '>Priority', '>Size', '>Used', 'State']),
    ...swapFiles.flatMap((file) => failureLines(file, width)),
  ];
}
