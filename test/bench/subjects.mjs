// The filesystems under test. Each measurement gets a new one, over a new directory of the same disk.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { withDirectory } from './disks.mjs';
import {
  mountBtrfs,
  mountTmpfs,
  mountTmpfsWithSwap,
  mountZram,
  serve,
  serveGocryptfs,
  servePassthroughLl,
} from './peers.mjs';
import { settings } from './settings.mjs';
import { asNobody, BASELINE, CURRENT, holdRun, mountSwapfs, runCommand } from './swapfs.mjs';
import { LOAD, PROJECT, run } from './tools.mjs';

const viaRun = (...own) => ({
  label: `\`${['swapfs run', ...own].join(' ')}\``,
  wrap: ({ backing }) => ({ words: runCommand(CURRENT, backing, own) }),
  open: ({ backing, flags }) => holdRun(CURRENT, { backing, flags: [...own, ...flags] }),
});

const viaMount = (...own) => ({
  label: `\`${['swapfs mount', ...own].join(' ')}\``,
  open: (place) => mountSwapfs(CURRENT, { ...place, flags: [...own, ...place.flags] }),
});

const withoutRoot = (label, checkout) => ({
  label: `${label} without root`,
  isUnprivileged: true,
  wrap: async (place) => {
    const user = await asNobody(checkout, place);
    return { words: runCommand(user, place.backing, []), loadProgram: user.loadProgram, release: user.release };
  },
  open: async (place) => {
    const user = await asNobody(checkout, place);
    try {
      const held = await holdRun(user, place);
      const unmount = () => held.unmount().finally(user.release);
      return { ...held, enter: user.enter, loadProgram: user.loadProgram, unmount };
    } catch (error) {
      await user.release();
      throw error;
    }
  },
});

/** `open` sets a subject up. `wrap` gives the words with which the command that uses a subject starts it. */
export const SUBJECTS = {
  run: viaRun(),
  'run-ext4': viaRun('--fs', 'ext4'),
  'run-writeback': viaRun('--writeback-cache'),
  'run-user': withoutRoot('`swapfs run`', CURRENT),
  mount: viaMount(),
  'mount-ext4': viaMount('--fs', 'ext4'),
  encrypt: viaMount('--encrypt'),
  'fuse-native': viaMount('--driver', 'fuse-native'),
  baseline: {
    label: 'baseline',
    wrap: ({ backing }) => ({ words: runCommand(BASELINE, backing, []) }),
    open: (place) => mountSwapfs(BASELINE, place),
  },
  'baseline-user': withoutRoot('baseline', BASELINE),
  btrfs: { label: 'btrfs with zstd', open: mountBtrfs },
  zram: { label: 'ext4 on zram', open: mountZram },
  directory: { label: 'directory', open: ({ backing }) => ({ point: backing }) },
  tmpfs: { label: 'tmpfs', open: mountTmpfs },
  'tmpfs-swap': { label: 'tmpfs with system swap', open: mountTmpfsWithSwap },
  bindfs: {
    label: 'bindfs',
    open: ({ point, backing }) => serve(point, 'bindfs', '-f', '-o', 'big_writes', backing, point),
  },
  passthrough_ll: { label: '`passthrough_ll`', open: servePassthroughLl },
  'empty-server': {
    label: 'a server in C that does nothing',
    open: ({ point }) => serve(point, join(PROJECT, 'test/build/empty-server'), point),
  },
  gocryptfs: { label: 'gocryptfs', open: serveGocryptfs },
  'pass-through': {
    label: 'pass-through on fuse-native',
    open: ({ point, backing }) =>
      serve(point, process.execPath, join(PROJECT, 'test/bench/pass-through.mjs'), backing, point),
  },
};

export const labelOf = (subject) => SUBJECTS[subject].label;

const withPlace = (parent, use) =>
  withDirectory(parent, (home) => {
    const [point, backing] = [join(home, 'mount'), join(home, 'backing')];
    mkdirSync(point);
    mkdirSync(backing);
    return use({ point, backing });
  });

export function withSubject(subject, use, { flags = [], parent = settings.directory } = {}) {
  return withPlace(parent, async ({ point, backing }) => {
    const opened = await SUBJECTS[subject].open({ point, backing, flags });
    const { enter = [], loadProgram = LOAD } = opened;
    /** Lets the last workload's deferred writes finish, so that they fall on no other. */
    const settle = async () => {
      await opened.flush?.();
      await opened.status?.();
      await run('sync', '-f', backing);
    };
    /** Runs a command of load.c as the mount's user. Returns its seconds, and the share of the work that it did. */
    const client = async (...args) => {
      const [seconds, share] = (await run(...enter, loadProgram, ...args)).split(' ').map(Number);
      return { seconds, share };
    };
    try {
      return await use({ point, backing, enter, settle, client, ...opened });
    } finally {
      await opened.unmount?.();
    }
  });
}

/** Lends the words that give a command a TMPDIR on the subject. For swapfs they also start and end the daemon. */
export function withWrapper(subject, parent, use) {
  const { wrap } = SUBJECTS[subject];
  if (wrap) {
    return withPlace(parent, async (place) => {
      const wrapper = await wrap(place);
      try {
        return await use(wrapper);
      } finally {
        await wrapper.release?.();
      }
    });
  }
  const useMounted = ({ point, pid, maySwap }) => {
    if (pid) throw new Error('its daemon would be outside the measurement');
    return use({ words: ['env', `TMPDIR=${point}`], maySwap });
  };
  return withSubject(subject, useMounted, { parent });
}
