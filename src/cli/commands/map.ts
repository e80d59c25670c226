import { writeFile } from 'node:fs/promises';
import type { Command } from 'commander';
import { SwapfsError, withContext } from '../../base/errors.js';
import { call, findMountAround } from '../../mount/client.js';
import { CACHE_COLOURS, composePicture } from '../views/map-picture.js';
import { drawAsSvg } from '../views/map-svg.js';
import { drawAsText } from '../views/map-text.js';
import { print, write } from '../views/terminal.js';

const COLUMNS = 64;
/** Room for the longest slot address in front of a row. */
const MARGIN = 13;
const TEXT_ROWS = 8;
const SVG_ROWS = 16;

export function defineMap(program: Command): void {
  program
    .command('map')
    .description("draw each swap file's slots, coloured by cache")
    .argument('<DIR>', 'the mount point')
    .option('--svg <FILE>', 'write an SVG file instead; - is standard output')
    .action(async (directory: string, { svg }: { svg?: string }) => {
      const isNarrow = svg === undefined && process.stdout.columns < COLUMNS + MARGIN;
      const columns = isNarrow ? COLUMNS / 2 : COLUMNS;
      const most = { cells: columns * (svg === undefined ? TEXT_ROWS : SVG_ROWS), caches: CACHE_COLOURS.length };
      const map = await call(await findMountAround(directory), 'map', most);
      if (map.files.length === 0)
        throw new SwapfsError('ENOENT', `${directory} has no swap file to draw; add one with swapon`);
      const picture = composePicture(map, columns);
      if (svg === undefined) print(drawAsText(picture));
      else if (svg === '-') write(drawAsSvg(picture));
      else {
        await writeFile(svg, drawAsSvg(picture)).catch((error: unknown) => {
          throw withContext(error, `cannot write ${svg}`);
        });
      }
    });
}
