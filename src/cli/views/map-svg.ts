import type { Cell, Picture } from './map-picture.js';

const PITCH = 14;
const LINE = 20;
const PADDING = 16;
const CHARACTER_WIDTH = 7.3;
const MAX_CHARACTERS = 120;
const FREE_COLOUR = '#e8e8e8';
const INK = '#222222';
const FAINT_INK = '#666666';

/** Control characters, which XML forbids outright, have been escaped along with the paths. */
function escapeXml(text: string): string {
  return text.replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function shorten(text: string): string {
  const characters = [...text];
  return characters.length <= MAX_CHARACTERS ? text : `…${characters.slice(1 - MAX_CHARACTERS).join('')}`;
}

export function drawAsSvg({ files, legend, totals }: Picture): string {
  const shapes: string[] = [];
  let width = 0;
  let y = PADDING;

  const text = (x: number, content: string, attributes: string): void => {
    const shown = shorten(content);
    shapes.push(`<text x="${x}" y="${y + 11}" ${attributes}>${escapeXml(shown)}</text>`);
    width = Math.max(width, x + shown.length * CHARACTER_WIDTH);
  };
  const square = (x: number, { key, isPartlyFree, mark }: Cell): void => {
    const paint = `fill="${key?.colour ?? FREE_COLOUR}"${isPartlyFree ? ' fill-opacity="0.5"' : ''}`;
    shapes.push(`<rect x="${x}" y="${y}" width="${PITCH - 1}" height="${PITCH - 1}" ${paint}/>`);
    if (mark) text(x + 3, mark, `fill="${INK}"`);
    width = Math.max(width, x + PITCH);
  };

  const digits = Math.max(...files.map((file) => String(file.rows.at(-1)?.firstSlot).length));
  const left = Math.ceil(PADDING + (digits + 1) * CHARACTER_WIDTH);
  for (const { title, summary, rows, notes } of files) {
    text(PADDING, `${title}: ${summary}`, `fill="${INK}" font-weight="bold"`);
    y += LINE;
    for (const { firstSlot, cells } of rows) {
      text(left - 6, String(firstSlot), `fill="${FAINT_INK}" text-anchor="end"`);
      for (const [column, cell] of cells.entries()) square(left + column * PITCH, cell);
      y += PITCH;
    }
    y += LINE - PITCH;
    for (const note of notes) {
      text(left, note, `fill="${FAINT_INK}" font-style="italic"`);
      y += LINE;
    }
  }

  y += LINE / 2;
  for (const [cell, label] of legend) {
    square(PADDING, cell);
    text(PADDING + LINE, label, `fill="${INK}"`);
    y += LINE;
  }
  if (totals) {
    text(PADDING, totals, `fill="${INK}"`);
    y += LINE;
  }
  const size = `width="${Math.ceil(width + PADDING)}" height="${y + PADDING / 2}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="monospace" font-size="12">`,
    '<title>The slots of each swap file, coloured by cache</title>',
    `<rect ${size} fill="#ffffff"/>`,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
