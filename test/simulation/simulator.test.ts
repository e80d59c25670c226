import { expect, test } from 'vitest';
import { execute, inProject } from '../support/sandbox.js';
import { simulate } from './simulator.mjs';

test('300,000 steps keep every invariant, and reach every kind of fault and job', { timeout: 900_000 }, async () => {
  // In a process of its own, which runs the code several times faster than the test runner's loader does.
  const { stdout, stderr } = await execute(process.execPath, [inProject('test/simulation/soak.mjs'), '300000', '1'], {
    timeout: 890_000,
  });
  expect(stderr).toBe('');
  expect(stdout).toContain('passed 300000 steps');
  for (const event of ['finished swapoff', 'finished resize', 'flipBit', 'breakDown', 'fillDisk', 'EIO', 'ENOSPC']) {
    expect(stdout).toContain(event);
  }
});

function simulateWith(plant) {
  return () => {
    for (let seed = 1; seed <= 5; seed++) simulate(seed, {}, plant);
  };
}

test('a planted slot leak is caught, with a seed that replays it', () => {
  const leak = ({ vm }) => {
    const free = vm.space.free.bind(vm.space);
    let calls = 0;
    vm.space.free = (first, count) => ++calls === 20 || free(first, count);
  };
  expect(simulateWith(leak)).toThrow(/have no owner[\s\S]*make soak SEED=\d/);
});

test('a planted too-low hint is caught', () => {
  const forgetToRaise = ({ vm }) => {
    const add = vm.space.add.bind(vm.space);
    const sabotage = (file) => Object.assign(file.bitmap, { raiseHint() {} });
    vm.space.files.forEach(sabotage);
    vm.space.add = (...args) => sabotage(add(...args));
  };
  expect(simulateWith(forgetToRaise)).toThrow(/has hint \d+, below its run/);
});

test('a planted skipped checksum is caught as wrong bytes', () => {
  const trustDisk = (world) => {
    world.hasFaults = true;
    world.vm.io.environment.codec.unseal = (pages) => pages.length / 4096;
  };
  expect(simulateWith(trustDisk)).toThrow(/wrong bytes/);
});
