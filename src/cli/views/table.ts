import Table from 'cli-table3';
import { keepEnd, widthOf } from './fit.js';
import { style } from './style.js';

const TABLE_BORDERS = ['top', 'bottom', 'left', 'right', 'mid'].flatMap((side) =>
  ['', '-mid', '-left', '-right'].map((part) => side + part),
);

const GAP = '  ';
/** Other columns are left out before a path is shortened to less than this. */
const PATH_WIDTH = 24;

type Row = readonly (string | number)[];

/** Columns whose heading starts with `>` are aligned to the right. */
export function table(headings: readonly string[], rows: readonly Row[]): string {
  const layout = new Table({
    head: headings.map((heading) => style.bold(heading.replace(/^>/, ''))),
    colAligns: headings.map((heading) => (heading.startsWith('>') ? 'right' : 'left')),
    chars: { ...Object.fromEntries(TABLE_BORDERS.map((border) => [border, ''])), middle: GAP },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0, compact: true },
  });
  for (const row of rows) layout.push([...row]);
  return layout.toString().replace(/ +$/gm, '');
}

/**
 * As `table`, within a width. The last column holds paths, which keep their ends. The columns named in `dispensable`
 * are left out, in that order, until the paths have room.
 */
export function fittedTable(
  headings: readonly string[],
  rows: readonly Row[],
  width: number,
  dispensable: readonly string[],
): string[] {
  const widths = headings.map((heading, column) =>
    Math.max(heading.replace(/^>/, '').length, ...rows.map((row) => widthOf(String(row[column])))),
  );
  const last = headings.length - 1;
  let shown = [...headings.keys()].slice(0, last);
  const room = (): number => shown.reduce((left, column) => left - widths[column] - GAP.length, width);
  const wanted = Math.min(widths[last], PATH_WIDTH, Math.ceil(width / 2));
  for (const heading of dispensable) {
    if (room() < wanted) shown = shown.filter((column) => headings[column] !== heading);
  }
  const fitted = rows.map((row) => [...shown.map((column) => row[column]), keepEnd(String(row[last]), room())]);
  return table(
    [...shown, last].map((column) => headings[column]),
    fitted,
  ).split('\n');
}
