/** The text reports of the control directory. */
import { highestBit } from '../base/bits.js';
import { escapePath, printableJson } from '../base/escape.js';
import { NONE } from '../base/record-table.js';
import { PAGE_SIZE, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { MountState } from '../state/mount-state.js';
import { METHOD_NAMES } from '../storage/compression.js';
import type { SwapFile } from '../swap/swap-file.js';
import { isPacked, isSlot, packOf } from '../swap/swap-location.js';
import { describeLocation, pathOfCache, ramReservations, runsOf } from './cache-views.js';
import type { ReportWriter } from './report-writer.js';
import { statusOf } from './status.js';
import { DELETED } from './status-types.js';

const KIB_PER_PAGE = PAGE_SIZE / 1024;
/** Levels of the radix bitmap with more nodes than this are not shown. */
const MAX_NODES_SHOWN = 256;

export type Report = (state: MountState, report: ReportWriter) => void;

function swaps({ vm }: MountState, report: ReportWriter): void {
  const pathWidth = Math.max(0, ...vm.space.files.map((file) => escapePath(file.path).length));
  report.header({ Filename: pathWidth, Type: 9, Size: 10, Used: 10, Priority: 0, First: 10, Last: 0 });
  for (const file of vm.space.files) {
    const [size, used] = [file.slotCount * KIB_PER_PAGE, file.usedSlots * KIB_PER_PAGE];
    report.row(escapePath(file.path), file.storage.type, size, used, file.priority, file.firstSlot, file.lastSlot);
  }
}

function caches({ vm, fs }: MountState, report: ReportWriter): void {
  report.header({ Cache: 7, Size: 12, Resident: 0, Dirty: 7, Swapped: 9, ReservedSwap: 0, ReservedRam: 0, Path: 0 });
  const shares = ramReservations(vm);
  for (const cache of vm.liveCaches()) {
    const inRam = shares.get(cache) ?? 0;
    const { id, size, residentPages, dirtyPages, swappedPages, reservedPages } = cache;
    report.row(id, size, residentPages, dirtyPages, swappedPages, reservedPages - inRam, inRam, pathOfCache(fs, cache));
  }
}

function extents({ vm, fs }: MountState, report: ReportWriter): void {
  report.header({ Cache: 7, Page: 9, Count: 7, Slot: 9, Path: 0 });
  for (const cache of vm.liveCaches()) {
    if (cache.swappedPages === 0) continue;
    const path = pathOfCache(fs, cache);
    for (const { page, count, location } of runsOf(vm, cache)) {
      if (isSlot(location)) report.row(cache.id, page, count, location, path);
    }
  }
}

/** A pack does not know its files, so each is listed under the first that is found to refer to it. */
function packs({ vm, fs }: MountState, report: ReportWriter): void {
  const table = vm.swapPager.packs;
  report.header({
    Pack: 7,
    Slot: 9,
    Slots: 0,
    Pages: 0,
    References: 0,
    Method: 0,
    Bytes: 6,
    Cache: 7,
    Page: 9,
    Path: 0,
  });
  if (table.size === 0) return;
  const isListed = new Uint8Array(table.idLimit);
  const list = (pack: number, ...owner: (string | number)[]): void => {
    if (isListed[pack]) return;
    isListed[pack] = 1;
    const slotCount = table.slotCount(pack);
    const slots = [slotCount === 0 ? '-' : table.firstSlot(pack), slotCount];
    const method = METHOD_NAMES[table.method(pack)];
    report.row(pack, ...slots, table.pageCount(pack), table.references(pack), method, table.byteCount(pack), ...owner);
  };
  for (const cache of vm.liveCaches()) {
    if (cache.swappedPages === 0) continue;
    const path = pathOfCache(fs, cache);
    for (const { page, location } of runsOf(vm, cache))
      if (isPacked(location)) list(packOf(location), cache.id, page, path);
  }
  // These belong to files that are still being freed.
  for (const pack of table.ids()) list(pack, '-', '-', DELETED);
}

function hash({ vm }: MountState, report: ReportWriter): void {
  const { index, blocks, blockCount, bucketCount } = vm.hash;
  report.line(`buckets ${bucketCount}`);
  report.line(`blocks ${blockCount}`);
  report.line(`load ${(blockCount / bucketCount).toFixed(3)}`);

  const bucketsByLength: number[] = [];
  for (let bucket = 0; bucket < bucketCount; bucket++) {
    let length = 0;
    for (let block = index.chains.firstIn(bucket); block !== NONE; block = index.chains.next(block)) length++;
    bucketsByLength[length] = (bucketsByLength[length] ?? 0) + 1;
  }
  report.line();
  report.header({ ChainLength: 0, Buckets: 0 });
  for (const [length, count] of Object.entries(bucketsByLength)) report.row(length, count);

  report.line();
  report.header({ Bucket: 7, Cache: 7, Page: 9, Slots: 0 });
  index.chains.forEach((block, bucket) => {
    const cells = Array.from({ length: SWAP_BLOCK_PAGES }, (_, entry) =>
      describeLocation(blocks.locationAt(block, entry)),
    );
    report.row(bucket, index.cacheOf(block), index.pageOf(block), cells.join(' '));
  });
}

function freeRuns({ bitmap }: SwapFile, report: ReportWriter): void {
  const classes: { runs: number; slots: number }[] = [];
  let longest = 0;
  bitmap.forEachFreeRun((_, length) => {
    const power = highestBit(length);
    classes[power] ??= { runs: 0, slots: 0 };
    classes[power].runs++;
    classes[power].slots += length;
    longest = Math.max(longest, length);
  });
  report.line(`longest_free_run ${longest}`);
  report.line();
  report.header({ RunLength: 22, Runs: 9, Slots: 0 });
  for (const [power, { runs, slots }] of Object.entries(classes)) {
    const shortest = 2 ** Number(power);
    report.row(shortest === 1 ? 1 : `${shortest}-${2 * shortest - 1}`, runs, slots);
  }
}

function upperLevels({ bitmap, firstSlot, lastSlot }: SwapFile, report: ReportWriter): void {
  report.header({ Level: 0, First: 10, Last: 10, Free: 10, Hint: 0 });
  for (let level = bitmap.levelCount - 1; level >= 0 && bitmap.nodeCount(level) <= MAX_NODES_SHOWN; level--) {
    const span = bitmap.slotsPerNode(level);
    for (let node = 0; node < bitmap.nodeCount(level); node++) {
      const first = firstSlot + node * span;
      const last = Math.min(first + span - 1, lastSlot);
      report.row(level, first, last, bitmap.freeBelow(level, node), bitmap.hint(level, node));
    }
  }
}

function bitmap({ vm }: MountState, report: ReportWriter): void {
  for (const file of vm.space.files) {
    if (file !== vm.space.files[0]) report.line();
    report.line(`file ${escapePath(file.path)}`);
    report.line(`slots ${file.slotCount}`);
    report.line(`free ${file.bitmap.freeCount}`);
    freeRuns(file, report);
    report.line();
    upperLevels(file, report);
  }
}

export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
}

function stats(state: MountState, report: ReportWriter): void {
  const { counters, caches: cacheCount, memory, swap, hash: table, capacity, files, peak } = statusOf(state);
  const groups = { '': { ...counters, caches: cacheCount }, memory, swap, hash: table, capacity, files, peak };
  for (const [group, values] of Object.entries(groups)) {
    for (const [name, value] of Object.entries(values))
      report.line(`${group && `${group}_`}${snakeCase(name)} ${value}`);
  }
}

export const REPORTS: Readonly<Record<string, Report>> = {
  swaps,
  caches,
  extents,
  packs,
  hash,
  bitmap,
  stats,
  'status.json': (state, report) => report.line(printableJson(statusOf(state))),
};
