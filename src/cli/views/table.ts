import Table from 'cli-table3';
import { style } from './style.js';

const TABLE_BORDERS = ['top', 'bottom', 'left', 'right', 'mid'].flatMap((side) =>
  ['', '-mid', '-left', '-right'].map((part) => side + part),
);

/** Columns whose heading starts with `>` are aligned to the right. */
export function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const layout = new Table({
    head: headings.map((heading) => style.bold(heading.replace(/^>/, ''))),
    colAligns: headings.map((heading) => (heading.startsWith('>') ? 'right' : 'left')),
    chars: { ...Object.fromEntries(TABLE_BORDERS.map((border) => [border, ''])), middle: '  ' },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0, compact: true },
  });
  for (const row of rows) layout.push([...row]);
  return layout.toString().replace(/ +$/gm, '');
}
