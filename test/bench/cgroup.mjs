// Runs a command, and all that it starts, under a memory limit.
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { run, shell } from './tools.mjs';

const DEFAULT_SWAPPINESS = 60;
const END_WAIT_MS = 30_000;
const POLL_MS = 20;

export class OutOfMemory extends Error {
  message = 'killed for lack of memory';
}

function describeGroup({ limitBytes, maySwap, disk = {} }) {
  const name = `swapfs-bench-${process.pid}`;
  const ownVersion1 = /^\d+:memory:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  if (ownVersion1 !== undefined) {
    const files = { 'memory.limit_in_bytes': limitBytes, 'memory.swappiness': maySwap ? DEFAULT_SWAPPINESS : 0 };
    const group = join('/sys/fs/cgroup/memory', ownVersion1, name);
    return { group, files, events: 'memory.oom_control', anonymous: 'rss' };
  }
  // In version 2 only the top group may both hold processes and give controllers to its children.
  const files = { 'memory.max': limitBytes, 'memory.swap.max': maySwap ? 'max' : 0 };
  if (disk.ioMax) files['io.max'] = disk.ioMax;
  return { group: join('/sys/fs/cgroup', name), files, events: 'memory.events', anonymous: 'anon' };
}

const processesOf = (group) =>
  readFileSync(join(group, 'cgroup.procs'), 'latin1').split('\n').filter(Boolean).map(Number);

async function removeGroup(group) {
  for (let waited = 0; waited < END_WAIT_MS; waited += POLL_MS) {
    const pids = processesOf(group);
    if (pids.length === 0) break;
    for (const pid of pids) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has just ended.
      }
    }
    await delay(POLL_MS);
  }
  rmdirSync(group);
}

/** Lends a new cgroup, and then kills what is left in it. `enter` is the words that start a command there. */
export async function withGroup(limits, use) {
  const { group, files, events, anonymous } = describeGroup(limits);
  const script = 'echo $$ > "$1/cgroup.procs"; echo $$ > "$2/cgroup.procs"; shift 2; exec "$@"';
  const counter = (file, name) =>
    Number(new RegExp(`^${name} (\\d+)`, 'm').exec(readFileSync(join(group, file), 'latin1'))[1]);
  mkdirSync(group);
  try {
    for (const [file, value] of Object.entries(files)) {
      if (!existsSync(join(group, file))) throw new Error(`a new cgroup has no ${file}; enable its controller`);
      writeFileSync(join(group, file), String(value));
    }
    return await use({
      enter: shell(script, group, limits.disk?.blkioGroup ?? group),
      processes: () => processesOf(group),
      oomKills: () => counter(events, 'oom_kill'),
      anonymousBytes: () => counter('memory.stat', anonymous) + counter('memory.stat', 'shmem'),
    });
  } finally {
    await removeGroup(group);
  }
}

/** Lends `use` a function like `run` whose commands are in a new cgroup. */
export const withLimit = (limits, use) =>
  withGroup(limits, ({ enter, oomKills }) =>
    use((...command) =>
      run(...enter, ...command).catch((error) => {
        throw oomKills() > 0 ? new OutOfMemory() : error;
      }),
    ),
  );
