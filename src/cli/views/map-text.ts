import type { Cell, Picture } from './map-picture.js';
import { hasColour, style } from './style.js';

function drawCell({ key, isPartlyFree, mark }: Cell): string {
  if (!key) return mark ?? style.dim('.');
  if (!hasColour) return isPartlyFree ? key.letter.toLowerCase() : key.letter;
  if (mark && !isPartlyFree) return style.bgHex(key.colour).black(mark);
  return style.hex(key.colour)(mark ?? (isPartlyFree ? '▒' : '█'));
}

/** Without colour each cell shows a letter, so the marks go on a line below. */
function drawRow(label: string, cells: readonly Cell[]): string[] {
  const row = `${style.dim(label)} ${cells.map(drawCell).join('')}`;
  const marks = cells
    .map(({ mark }) => mark ?? ' ')
    .join('')
    .trimEnd();
  return hasColour || marks === '' ? [row] : [row, `${' '.repeat(label.length)} ${marks}`];
}

export function drawAsText({ files, legend, totals }: Picture): string {
  const margin = Math.max(...files.map((file) => String(file.rows.at(-1)?.firstSlot).length)) + 2;
  const lines = files.flatMap(({ title, summary, rows, notes }) => [
    `${style.bold(title)}  ${summary}`,
    ...rows.flatMap(({ firstSlot, cells }) => drawRow(String(firstSlot).padStart(margin), cells)),
    ...notes.map((note) => style.dim(`${' '.repeat(margin)} ${note}`)),
  ]);
  const keys = legend.map(([cell, label]) => `${drawCell(cell)} ${label}`);
  return [...lines, '', ...keys, ...(totals ? ['', totals] : [])].join('\n');
}
