/** Fits text to the width of a terminal. Widths are in cells: a colour code takes none, and a wide character two. */
import { stripVTControlCharacters } from 'node:util';
import widthOf from 'string-width';

export { widthOf };

/** The terminal's width, or else `COLUMNS`. Without either, nothing is shortened. */
export function screenWidth(): number {
  return [process.stdout.columns, Number(process.env.COLUMNS)].find((width) => width >= 1) ?? Number.POSITIVE_INFINITY;
}

function leading(characters: readonly string[], width: number): string[] {
  let left = width;
  const end = characters.findIndex((character) => {
    left -= widthOf(character);
    return left < 0;
  });
  return characters.slice(0, end < 0 ? undefined : end);
}

/** Shortens a path at its start. `path` has no colour. */
export function keepEnd(path: string, width: number): string {
  if (widthOf(path) <= width) return path;
  const end = leading([...path].reverse(), width - 1);
  return `…${end.reverse().join('')}`;
}

/** Cuts the end off a line that is still too long, and removes its colours. */
export function keepStart(line: string, width: number): string {
  if (widthOf(line) <= width) return line;
  return `${leading([...stripVTControlCharacters(line)], width - 1).join('')}…`;
}

export function padTo(text: string, width: number): string {
  return text + ' '.repeat(Math.max(0, width - widthOf(text)));
}

/**
 * Prints `head` and then the clauses, separated by commas. Lines break between clauses, or inside one that is too long.
 */
export function flow(head: string, clauses: readonly string[], width: number, indent: number): string[] {
  const pieces = clauses.flatMap((clause, index) => {
    const text = index < clauses.length - 1 ? `${clause},` : clause;
    return indent + widthOf(text) <= width ? [text] : text.split(' ');
  });
  const lines = [head];
  for (const piece of pieces) {
    const last = lines.length - 1;
    if (widthOf(lines[last]) + 1 + widthOf(piece) <= width) lines[last] += ` ${piece}`;
    else lines.push(' '.repeat(indent) + piece);
  }
  return lines.map((line) => line.trimEnd());
}

export function sideBySide(left: readonly string[], right: readonly string[], gap: number): string[] {
  const leftWidth = Math.max(...left.map((line) => widthOf(line))) + gap;
  return Array.from({ length: Math.max(left.length, right.length) }, (_, row) =>
    (padTo(left[row] ?? '', leftWidth) + (right[row] ?? '')).trimEnd(),
  );
}
