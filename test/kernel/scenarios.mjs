// What `make kernel-check` runs. Each scenario has these fields:
//   seconds    its time limit, set for emulation on a busy host
//   run        async (machine, { seconds, tests, testName }), which throws to fail
//   machine    optional: the options of Machine.start, or a function that prepares the host and returns them
//   onRequest  optional: it runs only when it is named
// Scenarios without `machine` share one, in this order, until one fails or shuts it down.
import { readFileSync } from 'node:fs';
import { kubernetes } from './kubernetes/scenario.mjs';

/** The tests whose outcome depends most on the kernel. */
const KERNEL_TESTS = [
  'test/fuse/behaviour.test.ts',
  'test/fuse/coherence.test.ts',
  'test/host/cgroup.test.ts',
  'test/mount/lifecycle.test.ts',
];

/** Runs scenarios/NAME.sh in the guest. */
function script(name, ...args) {
  const text = readFileSync(new URL(`scenarios/${name}.sh`, import.meta.url), 'utf8');
  return (machine, { seconds }) => machine.check(text, { args, seconds });
}

function runTests(machine, { tests = KERNEL_TESTS, testName, seconds }) {
  return script('tests', ...tests, ...(testName ? ['--testNamePattern', testName] : []))(machine, { seconds });
}

export const SCENARIOS = {
  'memory-limit': { seconds: 900, run: script('memory-limit') },
  fstab: { seconds: 600, run: script('fstab') },
  service: { seconds: 600, run: script('service') },
  'volume-plugin': { seconds: 600, run: script('volume-plugin') },
  tests: { seconds: 4 * 3600, run: runTests },
  kubernetes,
};
