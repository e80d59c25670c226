/** Follows the pages of a file in an ext4 mount: ext4 says which blocks they are in, and the daemon where those are. */
import { invalid, withContext } from '../base/errors.js';
import { escapePath } from '../base/escape.js';
import { PAGE_SIZE, pageOf } from '../base/units.js';
import type { FileExplanation, PageExplanation, PageMapping } from '../control/explain.js';
import { type BlockRun, blockRunsOf } from '../ext4/file-blocks.js';
import { addon, addonProblem } from '../host/addon.js';
import { call } from './client.js';

const MOST_RUNS = 100_000;
/** So that a call stays within its size limit. */
const MAPPINGS_PER_CALL = 500;
const SUMMED = ['residentPages', 'dirtyPages', 'swappedPages', 'packedPages', 'sharedPages'] as const;

export interface Ext4File {
  readonly mountPoint: string;
  readonly path: string;
  readonly size: number;
}

/** The page numbers are the file's. */
export type Ext4FileExplanation = FileExplanation & { blocks: BlockRun[] };

interface PageInExt4 {
  ext4: {
    path: string;
    offset: number;
    page: number;
    state: 'written' | 'cached' | 'preallocated' | 'hole';
    block: number | null;
  };
}

/** The other fields are about the image's page, and are there only for a page that is `written`. */
export type Ext4PageExplanation = PageInExt4 | (PageInExt4 & PageExplanation);

function runsOf(path: string, firstPage: number, most: number): BlockRun[] {
  if (!addon) throw invalid(`explaining a file in ext4 needs the addon, but ${addonProblem}`);
  try {
    return blockRunsOf(addon, path, firstPage, most);
  } catch (error) {
    throw withContext(error, `cannot find the blocks of ${path}`);
  }
}

export async function explainExt4File({ mountPoint, path, size }: Ext4File): Promise<Ext4FileExplanation> {
  const blocks = runsOf(path, 0, MOST_RUNS);
  const mappings = blocks.flatMap(({ page, count, block, isUnwritten }): PageMapping[] =>
    isUnwritten ? [] : [[page, block, count]],
  );
  const explainNext = (): Promise<FileExplanation> =>
    call(mountPoint, 'explainFile', { ino: 0, mappings: mappings.splice(0, MAPPINGS_PER_CALL) });
  const result = await explainNext();
  while (mappings.length > 0 && !result.cut) {
    const part = await explainNext();
    for (const count of SUMMED) result[count] += part[count];
    result.extents = result.extents.concat(part.extents);
    result.packs = result.packs.concat(part.packs);
    result.cut = part.cut;
  }
  return { ...result, path: escapePath(path), size, blocks, cut: result.cut || blocks.length === MOST_RUNS };
}

export async function explainExt4Page(
  { mountPoint, path, size }: Ext4File,
  offset: number,
): Promise<Ext4PageExplanation> {
  if (offset >= size) throw invalid(`offset ${offset} is past the end of the file, which has ${size} bytes`);
  const page = pageOf(offset);
  const run = runsOf(path, page, 1).find((found) => found.page <= page);
  const where = { path, offset, page };
  if (!run) return { ext4: { ...where, state: 'hole', block: null } };
  const block = run.block + page - run.page;
  if (run.isUnwritten) return { ext4: { ...where, state: 'preallocated', block } };
  const inImage = await call(mountPoint, 'explainPage', { ino: 0, offset: block * PAGE_SIZE + (offset % PAGE_SIZE) });
  if (inImage.state === 'hole') return { ext4: { ...where, state: 'cached', block } };
  return { ext4: { ...where, state: 'written', block }, ...inImage };
}
