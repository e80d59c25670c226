// What `make kernel-check` runs. Each scenario has these fields:
//   seconds    its time limit, set for emulation on a busy host
//   run        async (machine, { seconds, ...the options of main.mjs }), which throws to fail
//   machine    optional: the options of Machine.start, or a function that prepares the host and returns them
//   onRequest  optional: it runs only when it is named
// Scenarios without `machine` share one, in this order, until one fails.
import { readFileSync } from 'node:fs';
import { kubernetes } from './kubernetes/scenario.mjs';

/** The tests whose outcome depends most on the kernel. */
const KERNEL_TESTS = [
  'test/kernel/behaviour-table.guest.ts',
  'test/fuse/coherence.test.ts',
  'test/host/cgroup.test.ts',
  'test/mount/lifecycle.test.ts',
  'test/mount/outlives-job.test.ts',
  'test/mount/stale-copies.test.ts',
  'test/ext4/kills.test.ts',
  'test/ext4/mount.test.ts',
];

/** Runs scenarios/NAME.sh in the guest. */
function script(name, ...args) {
  const text = readFileSync(new URL(`scenarios/${name}.sh`, import.meta.url), 'utf8');
  return (machine, { seconds }) => machine.check(text, { args, seconds });
}

function runTests(machine, { tests = KERNEL_TESTS, testName, seconds }) {
  return script('tests', ...tests, ...(testName ? ['--testNamePattern', testName] : []))(machine, { seconds });
}

function deadlock(short) {
  return (machine, { seconds, loadSeconds }) =>
    script('deadlock', short, loadSeconds)(machine, { seconds: seconds + 2 * loadSeconds });
}

/** Shuts down with mounts in use, which must take no unit to its time limit, and boots again. */
function reboot(...kinds) {
  return async (machine, options) => {
    await script('before-reboot', ...kinds)(machine, options);
    const log = await machine.powerOff();
    const problem =
      /^.*(timed out|Failed unmounting.*(scratch|by-hand)|(scratch|swapfs).*Failed with|I\/O error).*/m.exec(log);
    if (problem) throw new Error(`the shutdown was not clean: ${problem[0]}`);
    for (const expected of [...kinds.map((kind) => `Unmounted scratch-${kind}.mount`), 'reboot: Power down']) {
      if (!log.includes(expected)) throw new Error(`the shutdown's log lacks "${expected}"`);
    }
    await machine.boot();
    await script('after-reboot', ...kinds)(machine, options);
  };
}

export const SCENARIOS = {
  'memory-limit': { seconds: 900, run: script('memory-limit') },
  'oom-order': { seconds: 600, run: script('oom-order') },
  tmpfiles: { seconds: 600, run: script('tmpfiles') },
  fstab: { seconds: 600, run: script('fstab') },
  'fstab-ext4': { seconds: 600, run: script('fstab', 'fs=ext4') },
  service: { seconds: 600, run: script('service') },
  'volume-plugin': { seconds: 600, run: script('volume-plugin') },
  'deadlock-cgroup': { seconds: 1800, run: deadlock('cgroup') },
  tests: { seconds: 4 * 3600, run: runTests },
  reboot: { seconds: 900, run: reboot('native', 'ext4') },
  'deadlock-machine': { seconds: 1800, run: deadlock('machine'), machine: { memoryMiB: 512 } },
  kubernetes,
};
