import { stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { SwapfsError, withContext } from '../../base/errors.js';
import { escapePath, printableJson } from '../../base/escape.js';
import { formatBytes, parseBytes } from '../../base/size.js';
import { PAGE_SIZE, SWAP_BLOCK_PAGES } from '../../base/units.js';
import type { FileExplanation, PageExplanation } from '../../control/explain.js';
import { FILESYSTEM_TYPE, mountTable } from '../../host/mount-table.js';
import { call } from '../../mount/client.js';
import { parsingUsage } from '../mount-flags.js';
import { style } from '../views/style.js';
import { table } from '../views/table.js';
import { plural, print } from '../views/terminal.js';

const SLOTS_PER_ROW = 8;

const STATES: Readonly<Record<PageExplanation['state'], string>> = {
  dirty: 'dirty: only in the RAM pool, with no slot',
  clean: 'clean: in the RAM pool and in swap',
  swapped: 'swapped out: only in swap',
  hole: 'a hole: it reads as zeros and is stored nowhere',
  lost: 'lost: a swapoff could not read it, so it gives EIO until it is overwritten',
};

function stage(name: string, text: string): string {
  return `${style.bold(name.padEnd(12))}${text}`;
}

function way(text: string = ''): string {
  return `${style.dim('  │'.padEnd(12))}${text}`.trimEnd();
}

function blockRows({ slots, entry }: NonNullable<PageExplanation['block']>): string[] {
  const width = Math.max(...slots.map((slot) => String(slot ?? '-').length));
  const cells = slots.map((slot, index) => {
    const text = String(slot ?? '-').padStart(width);
    return index === entry ? style.bold.cyan(`[${text}]`) : ` ${text} `;
  });
  return Array.from({ length: SWAP_BLOCK_PAGES / SLOTS_PER_ROW }, (_, row) =>
    way(cells.slice(row * SLOTS_PER_ROW, (row + 1) * SLOTS_PER_ROW).join('')),
  );
}

function drawPage(page: PageExplanation): string {
  const { block, slot, swapFile, firstSlot, byteOffset } = page;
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
  lines.push(stage('swap block', `${pages}, ${plural(block.usedSlots, 'slot')} in use; entry ${block.entry}`));
  lines.push(...blockRows(block), way(), stage('slot', String(slot ?? 'none')));
  if (slot !== null && swapFile !== null) {
    lines.push(way(), stage('swap file', `${escapePath(swapFile)}, from slot ${firstSlot}`), way());
    lines.push(stage('byte offset', `(${slot} - ${firstSlot}) × ${PAGE_SIZE} = ${byteOffset}`));
  }
  return lines.join('\n');
}

function drawFile(file: FileExplanation): string {
  const counts = `${file.residentPages} resident (${file.dirtyPages} dirty), ${file.swappedPages} with slots`;
  const heading = `${style.bold(file.path)}  cache ${file.cache}, ${formatBytes(file.size)}; pages: ${counts}`;
  if (file.extents.length === 0) return `${heading}\nNo extents: no page has a slot.`;
  // A table measures every cell, which is too slow for the longest lists.
  const shown = file.extents.slice(0, 1000);
  const rows = shown.map(({ page, count, slot, byteOffset, swapFile }) => [
    page,
    count,
    slot,
    byteOffset,
    escapePath(swapFile),
  ]);
  const more = shown.length < file.extents.length ? ['… and more, in --json and .swap/extents'] : [];
  return [heading, table(['>Page', '>Count', '>Slot', '>Byte offset', 'Swap file'], rows), ...more].join('\n');
}

async function locate(path: string): Promise<{ mountPoint: string; ino: number }> {
  const { dev, ino } = await stat(path, { bigint: true }).catch((error: unknown) => {
    throw withContext(error, `cannot explain ${path}`);
  });
  const entry = mountTable().find(
    ({ device, type, root }) => device === dev && type === FILESYSTEM_TYPE && root === '/',
  );
  if (!entry) throw new SwapfsError('EINVAL', `${path} is not in a swapfs mount`);
  return { mountPoint: entry.point, ino: Number(ino) };
}

export function defineExplain(program: Command): void {
  program
    .command('explain')
    .description("show one page's way to its swap file, or a file's extents")
    .argument('<FILE>', 'a file in a mount')
    .argument('[OFFSET]', 'a byte offset, such as 8192 or 1M')
    .option('--json', 'print JSON')
    .action(async (path: string, offsetText: string | undefined, { json }: { json?: boolean }) => {
      const offset = offsetText === undefined ? undefined : parsingUsage('OFFSET', () => parseBytes(offsetText));
      const { mountPoint, ino } = await locate(path);
      if (offset === undefined) {
        const file = await call(mountPoint, 'explainFile', { ino });
        print(json ? printableJson(file) : drawFile(file));
      } else {
        const page = await call(mountPoint, 'explainPage', { ino, offset });
        print(json ? printableJson(page) : drawPage(page));
      }
    });
}
