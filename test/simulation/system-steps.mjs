// Background work, changes to the mount, and faults.
import assert from 'node:assert/strict';
import { SwapfsError } from '../../dist/base/errors.js';
import { giveBack, trim } from '../../dist/vm/give-back.js';
import { resizePool } from '../../dist/vm/resize-pool.js';
import { rescuePages, swapoff } from '../../dist/vm/swapoff.js';
import { verifyData } from '../../dist/vm/verify.js';
import { POOL_SIZES } from './world.mjs';

export const JOBS = {
  swapoff: ({ vm, random }) => vm.space.files.length > 0 && swapoff(vm, random.pick(vm.space.files)),
  resize: ({ vm, random }) => resizePool(vm, random.pick(POOL_SIZES)),
  pageOut: ({ vm, random, files }) =>
    files.size > 0 &&
    vm.cleaner.pageOut(vm.cache(random.pick([...files]).ino), random.pick(['try', 'insist', 'evict'])),
  evict: ({ vm }) => vm.cleaner.evict(),
  reclaim: ({ vm }) => vm.cleaner.reclaimAll(),
  finishQueuedWork: ({ vm }) => vm.cleaner.finishQueuedWork(),
  giveBack: ({ vm }) => giveBack(vm),
  trim: ({ vm }) => trim(vm),
  checkData: (world) =>
    verifyData(world.vm, (cache, page) => {
      assert.ok(world.fileOf(cache.id)?.suspect.has(page) ?? true, 'a sound page was reported as damaged');
    }),
};

function startJob(world) {
  const kind = world.random.pick(Object.keys(JOBS));
  const job = world.jobs.length < 3 && JOBS[kind](world);
  if (job) world.jobs.push({ kind, job });
}

function stepJob(world) {
  const running = world.random.pick(world.jobs);
  if (!running) return;
  const { kind, job } = running;
  try {
    if (!(world.random.oneIn(12) ? job.throw(new SwapfsError('EINTR')) : job.next()).done) return;
    world.count(`finished ${kind}`);
  } catch (error) {
    const isRefusal = error.code === 'EBUSY' || error.code === 'EINTR' || /would not fit/.test(error.message);
    const lacksSlots = error.code === 'ENOSPC' && (kind === 'pageOut' || world.isImpaired);
    if (!isRefusal && !lacksSlots) throw error;
  }
  world.jobs.splice(world.jobs.indexOf(running), 1);
}

export const FAULTS = {
  flipBit(world, { storage, firstSlot }, slot) {
    if (storage.pages.has(slot)) storage.pages.get(slot)[world.random.below(4096)] ^= 1;
    world.suspect((address) => address === firstSlot + slot);
  },
  misplace(world, { storage, firstSlot }, slot) {
    if (storage.pages.has(slot) && storage.pages.has(0)) storage.pages.get(0).copy(storage.pages.get(slot));
    world.suspect((address) => address === firstSlot + slot);
  },
  badSector(world, { storage, firstSlot }, slot) {
    storage.badSlots.add(slot);
    world.suspect((address) => address === firstSlot + slot);
  },
  breakDown(world, file) {
    file.storage.broken = true;
    world.suspect((address) => file.contains(address));
  },
  fillDisk(_, { storage }) {
    storage.diskFull = true;
  },
  tamper(world, file) {
    file.storage.tampered = 'it was deleted';
    world.vm.io.inspect(file);
  },
  lateWriteError(world, file) {
    const isFirst = !file.hasDroppedWrite;
    file.storage.listener.onDropped(new Error('EIO'));
    if (isFirst) world.jobs.push({ kind: 'rescue', job: rescuePages(world.vm, file) });
  },
  repair(_, { storage }) {
    Object.assign(storage, { broken: false, diskFull: false });
  },
};
const FAULT_MIX = [
  'flipBit',
  'flipBit',
  'misplace',
  'fillDisk',
  'fillDisk',
  'repair',
  'repair',
  ...Object.keys(FAULTS),
];

function fault(world) {
  const { random, vm } = world;
  const file = random.pick(vm.space.files);
  if (!world.hasFaults || !file) return;
  const kind = random.pick(FAULT_MIX);
  FAULTS[kind](world, file, random.below(Math.min(file.slotCount, file.usedSlots + 1)));
  world.count(kind);
}

function grow(vm, file) {
  if (file?.inService) file.grow(Math.min(file.slotCount + 7, vm.space.roomAt(file)));
}

export const SYSTEM_STEPS = {
  cleaner: [6, ({ vm }) => vm.cleaner.step()],
  startJob: [4, startJob],
  stepJob: [9, stepJob],
  swapon: [1, (world) => world.vm.space.files.length < 4 && world.random.oneIn(2) && world.swapon()],
  grow: [1, ({ vm, random }) => random.oneIn(20) && grow(vm, random.pick(vm.space.files))],
  fault: [1, fault],
};
