import type { Cell, Picture } from './map-picture.js';
import { hasColour, style } from './style.js';

function drawCell({ key, isPartlyFree }: Cell): string {
  if (!key) return style.dim('.');
  if (hasColour) return style.hex(key.colour)(isPartlyFree ? '▒' : '█');
  return isPartlyFree ? key.letter.toLowerCase() : key.letter;
}

export function drawAsText({ files, legend }: Picture): string {
  const margin = Math.max(...files.map((file) => String(file.rows.at(-1)?.firstSlot).length)) + 2;
  const lines = files.flatMap(({ title, summary, rows, notes }) => [
    `${style.bold(title)}  ${summary}`,
    ...rows.map(
      ({ firstSlot, cells }) => `${style.dim(String(firstSlot).padStart(margin))} ${cells.map(drawCell).join('')}`,
    ),
    ...notes.map((note) => style.dim(`${' '.repeat(margin)} ${note}`)),
  ]);
  return [...lines, '', ...legend.map(([cell, label]) => `${drawCell(cell)} ${label}`)].join('\n');
}
