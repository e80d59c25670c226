import { escapePath } from '../../base/escape.js';
import { formatBytes } from '../../base/size.js';
import { PAGE_SIZE, SWAP_BLOCK_PAGES } from '../../base/units.js';
import type { FileExplanation, PackExplanation, PageExplanation } from '../../control/explain.js';
import type { Ext4FileExplanation, Ext4PageExplanation } from '../../mount/explain-ext4.js';
import { style } from './style.js';
import { table } from './table.js';
import { plural, ratio } from './terminal.js';

const SLOTS_PER_ROW = 8;
/** A table measures every cell, which is too slow for the longest lists. */
const MOST_ROWS = 1000;

const STATES: Readonly<Record<PageExplanation['state'], string>> = {
  dirty: 'dirty: only in the RAM pool, with no slot',
  clean: 'clean: in the RAM pool and in swap',
  swapped: 'swapped out: only in swap',
  hole: 'a hole: it reads as zeros and is stored nowhere',
  lost: 'lost: it could not be stored or read back, so it gives EIO until it is overwritten',
};

function stage(name: string, text: string): string {
  return `${style.bold(name.padEnd(12))}${text}`;
}

function way(text: string = ''): string {
  return `${style.dim('  │'.padEnd(12))}${text}`.trimEnd();
}

function blockRows(block: NonNullable<PageExplanation['block']>): string[] {
  // A daemon of an earlier release gives only the slots.
  const { entry, places = block.slots.map((slot) => String(slot ?? '-')) } = block;
  const width = Math.max(...places.map((place) => place.length));
  const cells = places.map((place, index) => {
    const text = place.padStart(width);
    return index === entry ? style.bold.cyan(`[${text}]`) : ` ${text} `;
  });
  return Array.from({ length: SWAP_BLOCK_PAGES / SLOTS_PER_ROW }, (_, row) =>
    way(cells.slice(row * SLOTS_PER_ROW, (row + 1) * SLOTS_PER_ROW).join('')),
  );
}

function packLines({ pack, index, method, pages, bytes, slots }: NonNullable<PageExplanation['pack']>): string[] {
  const content = `${plural(pages, 'page')} in ${plural(slots, 'slot')}${ratio(pages, slots)}: ${bytes} bytes, ${method}`;
  const noSlots = 'it has no slots: a write of it failed, or it is damaged';
  return [stage('pack', `${pack}, index ${index}`), way(slots === 0 ? noSlots : content), way()];
}

export function drawPage(page: PageExplanation): string {
  const { block, pack, references, slot, swapFile, firstSlot, byteOffset } = page;
  const firstPage = page.page - (page.page % SWAP_BLOCK_PAGES);
  const chain = page.chain.map((link) => `(cache ${link.cache}, page ${link.firstPage})`).join(' → ');
  const pages = `pages ${firstPage}-${firstPage + SWAP_BLOCK_PAGES - 1}`;
  const lines = [
    stage('cache', `${page.cache}, ${page.path}`),
    way(`offset ${page.offset} is in page ${page.page}, which is ${STATES[page.state]}`),
    way(),
    stage('hash bucket', `${page.bucket} of ${page.buckets}`),
    way(`chain: ${chain || 'empty'}`),
    way(),
  ];
  if (!block) return [...lines, stage('swap block', `none: no slot for any of ${pages}`)].join('\n');
  lines.push(stage('swap block', `${pages}, ${block.usedSlots} in swap; entry ${block.entry}`));
  lines.push(...blockRows(block), way());
  if (references > 1) lines.push(way(`shared: ${references} pages refer to these bytes`), way());
  if (pack) lines.push(...packLines(pack));
  lines.push(stage(pack ? 'first slot' : 'slot', String(slot ?? 'none')));
  if (slot !== null && swapFile !== null) {
    lines.push(way(), stage('swap file', `${escapePath(swapFile)}, from slot ${firstSlot}`), way());
    lines.push(stage('byte offset', `(${slot} - ${firstSlot}) × ${PAGE_SIZE} = ${byteOffset}`));
  }
  return lines.join('\n');
}

function listed<Item>(
  items: readonly Item[],
  headings: readonly string[],
  rowOf: (item: Item) => (string | number)[],
): string[] {
  if (items.length === 0) return [];
  const more = items.length > MOST_ROWS ? ['… and more, in --json and in .swap'] : [];
  return [table(headings, items.slice(0, MOST_ROWS).map(rowOf)), ...more];
}

/** The pages and slots of the packs, each counted once. */
function packTotals(packs: readonly PackExplanation[]): [pages: number, slots: number] {
  const distinct = [...new Map(packs.map((pack) => [pack.pack, pack])).values()];
  return distinct.reduce<[number, number]>(([pages, slots], pack) => [pages + pack.pages, slots + pack.slots], [0, 0]);
}

export function drawFile(file: FileExplanation): string {
  const { extents, packs = [] } = file;
  const counts = [`${file.residentPages} resident (${file.dirtyPages} dirty)`, `${file.swappedPages} in swap`];
  if (file.packedPages) counts.push(`${file.packedPages} packed${ratio(...packTotals(packs))}`);
  if (file.sharedPages) counts.push(`${file.sharedPages} shared`);
  const heading = `${style.bold(file.path)}  cache ${file.cache}, ${formatBytes(file.size)}; pages: ${counts.join(', ')}`;
  if (extents.length + packs.length === 0) return `${heading}\nNo extents: no page has a slot.`;
  return [
    heading,
    ...listed(extents, ['>Page', '>Count', '>Slot', '>Byte offset', 'Swap file'], (run) => [
      run.page,
      run.count,
      run.slot,
      run.byteOffset,
      escapePath(run.swapFile),
    ]),
    ...listed(packs, ['>Page', '>Count', '>Pack', 'Method', '>Slot', '>Slots', 'Swap file'], (run) => [
      run.page,
      run.count,
      run.pack,
      run.method,
      run.slot ?? '-',
      run.slots,
      escapePath(run.swapFile ?? '-'),
    ]),
  ].join('\n');
}

const WITHOUT_IMAGE_PAGE: Readonly<Record<Ext4PageExplanation['ext4']['state'], string>> = {
  written: '',
  cached: "at most in the kernel's cache: nothing has been written back to its block",
  preallocated: 'preallocated: nothing has been written to its block',
  hole: STATES.hole,
};

export function drawExt4Page(page: Ext4PageExplanation): string {
  const { path, offset, page: filePage, state, block } = page.ext4;
  const file = stage('file', escapePath(path));
  const where = `offset ${offset} is in page ${filePage}`;
  if (!('cache' in page)) return [file, way(`${where}, which is ${WITHOUT_IMAGE_PAGE[state]}`)].join('\n');
  return [file, way(where), way(), stage('ext4 block', `${block}, a page of the image`), way(), drawPage(page)].join(
    '\n',
  );
}

export function drawExt4File(file: Ext4FileExplanation): string {
  const blocks = listed(file.blocks, ['>Page', '>Count', '>ext4 block'], ({ page, count, block }) => [
    page,
    count,
    block,
  ]);
  return [drawFile(file), ...blocks].join('\n');
}
