/** What the terminal and SVG drawings of a slot map share: cells, captions and the legend. */
import { escapePath } from '../../base/escape.js';
import { formatBytes, formatPages } from '../../base/size.js';
import type { SlotMap, SwapFileMap } from '../../control/slot-map.js';
import { plural, ratio, slotCountOf } from './terminal.js';

/** Paul Tol's "bright" and "vibrant" colours, which stay apart for colour-blind readers. */
export const CACHE_COLOURS: readonly string[] = [
  '#4477aa',
  '#ee6677',
  '#228833',
  '#ccbb44',
  '#66ccee',
  '#aa3377',
  '#ee7733',
  '#009988',
];
const OTHER_COLOUR = '#888888';

export interface Key {
  readonly colour: string;
  /** The letter that is shown where there is no colour. */
  readonly letter: string;
  readonly label: string;
}

/** The marks for a cell whose used slots are mostly packed, shared, or both. */
const MARKS = { z: 'packed', '=': 'shared', '*': 'packed and shared' } as const;
export type Mark = keyof typeof MARKS;

export interface Cell {
  /** Undefined for a free cell. */
  readonly key: Key | undefined;
  readonly isPartlyFree: boolean;
  readonly mark?: Mark | undefined;
}

export interface FilePicture {
  readonly title: string;
  readonly summary: string;
  readonly rows: readonly { firstSlot: number; cells: readonly Cell[] }[];
  /** A caption about the free slots past the last cell, and the gap after the file. */
  readonly notes: readonly string[];
}

export interface Picture {
  readonly files: readonly FilePicture[];
  readonly legend: readonly (readonly [sample: Cell, label: string])[];
  /** The ratio and the disk use, if anything is packed or shared. */
  readonly totals: string | undefined;
}

function span(kind: string, first: number, last: number): string {
  return first === last ? `${kind}: slot ${first}` : `${kind}: slots ${first}-${last}`;
}

function markOf({ usedPerCell, packedPerCell = [], sharedPerCell = [] }: SwapFileMap, cell: number): Mark | undefined {
  const [isPacked, isShared] = [packedPerCell, sharedPerCell].map((counts) => 2 * counts[cell] > usedPerCell[cell]);
  if (isPacked) return isShared ? '*' : 'z';
  return isShared ? '=' : undefined;
}

function totalsOf({ swap }: SlotMap): string | undefined {
  // A daemon of an earlier release gives no totals.
  if (!swap?.packs && !swap?.sharedPages) return undefined;
  const { storedPages, usedSlots, diskBytes } = swap;
  const slots = `${formatPages(usedSlots)} of slots${ratio(storedPages, usedSlots)}`;
  return `${formatPages(storedPages)} stored in ${slots}, ${formatBytes(diskBytes)} on disk`;
}

function drawFile(
  file: SwapFileMap,
  next: SwapFileMap | undefined,
  columns: number,
  keyOf: (id: number) => Key,
): FilePicture {
  const { firstSlot, lastSlot, slotsPerCell, mappedSlots, usedPerCell } = file;
  const cells = file.owners.map((owner, index) => ({
    key: owner === 0 ? undefined : keyOf(owner),
    isPartlyFree: owner !== 0 && usedPerCell[index] < Math.min(slotsPerCell, mappedSlots - index * slotsPerCell),
    mark: markOf(file, index),
  }));
  const rows = Array.from({ length: Math.ceil(cells.length / columns) }, (_, row) => ({
    firstSlot: firstSlot + row * columns * slotsPerCell,
    cells: cells.slice(row * columns, (row + 1) * columns),
  }));
  const unmapped = slotCountOf(file) - mappedSlots;
  const notes = [
    ...(unmapped > 0 ? [`${span('free', firstSlot + mappedSlots, lastSlot)} (${formatPages(unmapped)})`] : []),
    ...(next ? [span('gap', lastSlot + 1, next.firstSlot - 1)] : []),
  ];
  const facts = [
    `slots ${firstSlot}-${lastSlot}`,
    `${formatPages(file.usedSlots)} of ${formatPages(slotCountOf(file))} used`,
    `${plural(slotsPerCell, 'slot')} a cell`,
    ...(file.state === 'active' ? [] : [file.state]),
  ];
  return { title: escapePath(file.path), summary: facts.join(', '), rows, notes };
}

export function composePicture(map: SlotMap, columns: number): Picture {
  const totals = totalsOf(map);
  const keys = new Map(
    map.caches.map(({ id, path, slots }, rank) => {
      const label = `${path}  (cache ${id}, ${plural(slots, totals ? 'page' : 'slot')})`;
      return [id, { colour: CACHE_COLOURS[rank], letter: String.fromCharCode(65 + rank), label }];
    }),
  );
  const other: Key = { colour: OTHER_COLOUR, letter: 'O', label: 'other caches' };
  const files = map.files.map((file, index) =>
    drawFile(file, map.files[index + 1], columns, (id) => keys.get(id) ?? other),
  );
  const cells = files.flatMap((file) => file.rows.flatMap((row) => row.cells));
  const shown = [...keys.values(), ...(cells.some((cell) => cell.key === other) ? [other] : [])];
  const legend = shown.map((key): [Cell, string] => [{ key, isPartlyFree: false }, key.label]);
  if (cells.some((cell) => cell.isPartlyFree)) legend.push([{ key: shown[0], isPartlyFree: true }, 'partly free']);
  legend.push([{ key: undefined, isPartlyFree: false }, 'free']);
  for (const [mark, label] of Object.entries(MARKS) as [Mark, string][]) {
    if (cells.some((cell) => cell.mark === mark)) legend.push([{ key: undefined, isPartlyFree: false, mark }, label]);
  }
  return { files, legend, totals };
}
