import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { reasonOf, SwapfsError } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import { groupCount, INODE_BYTES, type Layout } from './layout.js';

/**
 * No journal, since nothing outlives the mount, and no metadata checksums, since every slot has one. `uninit_bg` leaves
 * unused groups unwritten, and `meta_bg` lets the filesystem grow.
 */
const FEATURES = [
  'none',
  ...['extent', 'flex_bg', 'meta_bg', 'uninit_bg', 'sparse_super'],
  ...['dir_index', 'dir_nlink', 'ext_attr', 'extra_isize', 'filetype', 'huge_file', 'large_file'],
];
/** This many groups keep their metadata together, so that few of them must be written at first. */
const FLEX_GROUPS = 256;

/** The image must read as zeros. */
export async function makeFileSystem(program: string, path: string, layout: Layout, blockCount: number): Promise<void> {
  const options = {
    '-b': PAGE_SIZE,
    '-g': layout.groupBlocks,
    '-G': FLEX_GROUPS,
    '-I': INODE_BYTES,
    '-N': layout.inodesPerGroup * groupCount(layout, blockCount),
    '-m': 0,
    '-T': 'default',
    '-O': FEATURES.join(','),
    '-E': 'nodiscard,lazy_itable_init=1',
  };
  const args = ['-q', '-F', ...Object.entries(options).flat(), path, blockCount].map(String);
  // The machine's mke2fs.conf must not change the layout.
  const env = { LC_ALL: 'C', MKE2FS_CONFIG: '/dev/null' };
  await promisify(execFile)(program, args, { cwd: '/', env }).catch((error) => {
    throw new SwapfsError('EIO', `mke2fs failed: ${String(error.stderr ?? '').trim() || reasonOf(error)}`);
  });
}
