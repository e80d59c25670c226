import { expect, test } from 'vitest';
import { execute, inProject } from '../support/sandbox.js';
import { simulate } from './simulator.mjs';
import { FAULTS, JOBS } from './system-steps.mjs';

test('300,000 steps keep every invariant, and reach every kind of fault and job', { timeout: 900_000 }, async () => {
  // In a process of its own, which runs the code several times faster than the test runner's loader does.
  const { stdout, stderr } = await execute(process.execPath, [inProject('test/simulation/soak.mjs'), '300000', '1'], {
    timeout: 890_000,
  });
  expect(stderr).toBe('');
  expect(stdout).toContain('passed 300000 steps');
  const events = [
    ...Object.keys(JOBS).map((kind) => `finished ${kind}`),
    ...Object.keys(FAULTS),
    ...['packs', 'oversized packs', 'unwritten packs', 'shared packs'].map((state) => `with ${state}`),
    ...['shared slots', 'shared slots in a swapoff', 'a punch under way'].map((state) => `with ${state}`),
    'finished rescue',
    'EIO',
    'ENOSPC',
  ];
  for (const event of events) expect(stdout).toMatch(new RegExp(`^ +'?${event}'?: [1-9]`, 'm'));
});

function simulateWith(plant) {
  return () => {
    for (let seed = 1; seed <= 200; seed++) simulate(seed, {}, plant);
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

test.each([
  ['slot', ({ vm }) => vm.swapPager.slots, /fewer references than its count says/],
  ['pack', ({ vm }) => vm.swapPager.packs, /fewer references than its count says/],
])('a planted reference too many to a %s is caught', (_, holderIn, complaint) => {
  const countTwice = (world) => {
    const holder = holderIn(world);
    const retain = holder.retain.bind(holder);
    holder.retain = (...args) => [retain(...args), retain(...args)];
  };
  expect(simulateWith(countTwice)).toThrow(complaint);
});

test('a planted reference too few is caught', () => {
  const forget = ({ vm }) => Object.assign(vm.swapPager.slots, { retain() {} });
  expect(simulateWith(forget)).toThrow(/more references than its count says|not all in use|is free in the bitmap/);
});

test('a planted punch of a reused slot is caught, whether it is still to come or under way', () => {
  const punchLater = ({ vm }) => Object.assign(vm.swapPager.slots, { keepFromPunch() {} });
  expect(simulateWith(punchLater)).toThrow(/a used slot of \S+ is waiting to be punched/);
  const notWaiting = ({ vm }) => {
    vm.swapPager.slots.keepFromPunch = (file, run) =>
      file.released.remove(run.firstSlot - file.firstSlot, run.slotCount);
  };
  expect(simulateWith(notWaiting)).toThrow(/sound page|without a cause|lost without a fault/);
});
