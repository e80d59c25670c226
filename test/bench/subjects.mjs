// The filesystems under test. Each measurement gets a new mount over a new directory of the same disk.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { mountAt } from '../../dist/host/mount-table.js';
import { inProject, run, SWAPFS } from './tools.mjs';

const EXAMPLES = '/usr/share/doc/libfuse3-dev/examples';

export const scratch = mkdtempSync(join(process.env.BENCH_DIR ?? '/var/tmp', 'swapfs-bench-'));
const cleanUps = new Set();

export async function cleanUp() {
  for (const undo of cleanUps) await undo();
  rmSync(scratch, { recursive: true, force: true });
}

/** A daemon that stays in the foreground, so that its CPU time can be read. */
async function serve(point, program, ...args) {
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  const ended = once(child, 'exit');
  while (!mountAt(point)) {
    if (child.exitCode !== null) throw new Error(`${program} did not mount`);
    await delay(20);
  }
  return {
    pid: child.pid,
    async unmount() {
      await run('fusermount3', '-uz', point);
      child.kill();
      await ended;
    },
  };
}

function swapfs(...flags) {
  return async (point, backing, extraFlags) => {
    // No settings file, and the default swap file on the disk that the peers use.
    Object.assign(process.env, { XDG_CONFIG_HOME: backing, SWAPFS_DIR: backing });
    await run(SWAPFS, 'mount', point, ...flags, ...extraFlags);
    const status = async () => JSON.parse(await readFile(join(point, '.swap/status.json'), 'utf8'));
    return { pid: (await status()).pid, status, unmount: () => run(SWAPFS, 'umount', '--lazy', point) };
  };
}

const SUBJECTS = {
  swapfs: swapfs('--driver', 'direct'),
  // Root raises the mount's read-ahead. This is what everyone else gets.
  'swapfs, 128K read-ahead': async (point, backing) => {
    const mounted = await SUBJECTS.swapfs(point, backing, []);
    writeFileSync(`/sys/class/bdi/${mountAt(point).deviceName}/read_ahead_kb`, '128');
    return mounted;
  },
  'swapfs --encrypt': swapfs('--driver', 'direct', '--encrypt'),
  'swapfs --writeback-cache': swapfs('--driver', 'direct', '--writeback-cache'),
  'swapfs, fuse-native': swapfs('--driver', 'fuse-native'),
  'fuse-native pass-through': (point, backing) =>
    serve(point, process.execPath, inProject('test/bench/pass-through.mjs'), backing, point),
  bindfs: (point, backing) => serve(point, 'bindfs', '-f', '-o', 'big_writes', backing, point),
  passthrough_ll: async (point, backing) => {
    const program = join(scratch, 'passthrough_ll');
    if (!existsSync(program)) {
      const flags = (await run('pkg-config', 'fuse3', '--cflags', '--libs')).trim().split(/\s+/);
      await run('cc', '-O2', join(EXAMPLES, 'passthrough_ll.c'), '-o', program, ...flags);
    }
    return serve(point, program, '-f', '-o', `source=${backing}`, point);
  },
  gocryptfs: async (point, backing) => {
    const password = join(scratch, 'password');
    writeFileSync(password, 'benchmark');
    await run('gocryptfs', '-q', '-init', '-scryptn', 10, '-passfile', password, backing);
    return serve(point, 'gocryptfs', '-q', '-fg', '-passfile', password, backing, point);
  },
  tmpfs: async (point) => {
    await run('mount', '-t', 'tmpfs', 'bench', point);
    return { unmount: () => run('umount', '-l', point) };
  },
  disk: async (point, backing) => {
    await run('mount', '--bind', backing, point);
    return { unmount: () => run('umount', '-l', point) };
  },
};

export async function withSubject(name, use, extraFlags = []) {
  const home = mkdtempSync(join(scratch, 'subject-'));
  const [point, backing] = [join(home, 'mount'), join(home, 'backing')];
  mkdirSync(point);
  mkdirSync(backing);
  const mounted = await SUBJECTS[name](point, backing, extraFlags);
  const undo = async () => {
    if (!cleanUps.delete(undo)) return;
    await mounted.unmount();
    await run('rm', '-rf', home);
  };
  cleanUps.add(undo);
  /** Lets the last workload's deferred writes finish, so that they fall on no other. */
  const settle = async () => {
    await mounted.status?.();
    await run('sync', '-f', backing);
  };
  try {
    return await use({ ...mounted, point, backing, settle });
  } finally {
    await undo();
  }
}
