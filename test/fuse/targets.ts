import { mkdtempSync, rmSync } from 'node:fs';
import { isRoot } from '../support/sandbox.js';

const SMALL = `--memory 64K --overcommit --swap swap:64M`;
const FUSE_NATIVE_LIMITS = [
  'rename flags',
  'inode addressing',
  'raw names',
  'exact times',
  'O_TMPFILE',
  'xattr',
  'fallocate',
  'seek',
  'other users',
];

function swapfs(flags) {
  return async (sandbox) => {
    await sandbox.mount(`${SMALL} ${flags}`);
    await sandbox.sh('mkdir mnt/work');
    return sandbox.path('mnt/work');
  };
}

async function tmpfs(sandbox) {
  if (isRoot) return sandbox.sh('mkdir tmpfs; mount -t tmpfs -o mode=755 test tmpfs').then(() => sandbox.path('tmpfs'));
  const directory = mkdtempSync('/dev/shm/swapfs-test-');
  sandbox.onEnd(() => rmSync(directory, { recursive: true }));
  return directory;
}

const others = isRoot ? '--allow-other' : '';

/** Each makes an empty directory to work in. */
export const TARGETS = {
  tmpfs: { prepare: tmpfs, lacks: ['zero range'] },
  direct: { prepare: swapfs(`--driver direct ${others}`), lacks: [] },
  'direct with the writeback cache': {
    prepare: swapfs(`--driver direct --writeback-cache --encrypt ${others}`),
    lacks: [],
  },
  'fuse-native': { prepare: swapfs('--driver fuse-native'), lacks: FUSE_NATIVE_LIMITS },
};
