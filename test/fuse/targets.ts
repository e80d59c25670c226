import { mkdtempSync, rmSync } from 'node:fs';
import { release } from 'node:os';
import { MIN_WRITEBACK_CAPACITY_BYTES } from '../../src/fuse/direct/writeback-space-guard.js';
import { isRoot } from '../support/sandbox.js';

/** The smallest mount that uses the write-back cache. */
export const WRITEBACK_MIB = Math.ceil(MIN_WRITEBACK_CAPACITY_BYTES / 2 ** 20);

const SMALL = `--memory 64K --overcommit --swap swap:${WRITEBACK_MIB + 1}M`;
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
  'birth time',
  'file handles',
  'idmapped mounts',
];

const isBefore = (version) => release().localeCompare(version, 'en', { numeric: true }) < 0;
/** What this machine's kernel does not yet offer to FUSE. */
const KERNEL_LIMITS = Object.entries({ O_TMPFILE: '6.1', 'birth time': '6.6', 'idmapped mounts': '6.12' })
  .filter(([, since]) => isBefore(since))
  .map(([feature]) => feature);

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
  tmpfs: { prepare: tmpfs, lacks: ['zero range', ...KERNEL_LIMITS, ...(isBefore('6.6') ? ['O_DIRECT', 'xattr'] : [])] },
  direct: { prepare: swapfs(`--driver direct ${others}`), lacks: KERNEL_LIMITS },
  'direct with the writeback cache': {
    prepare: swapfs(`--driver direct --writeback-cache --encrypt ${others}`),
    lacks: KERNEL_LIMITS,
  },
  'fuse-native': { prepare: swapfs('--driver fuse-native'), lacks: FUSE_NATIVE_LIMITS },
};
