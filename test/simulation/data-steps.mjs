// Operations on the contents of files. Each one predicts its outcome from the model.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { copyRange } from '../../dist/vm/copy.js';
import { finish } from '../../dist/vm/job.js';
import { writeAll } from '../../dist/vm/write-all.js';
import { PAGE, pageOf, pagesFor, pagesIn } from './model.mjs';

const FAR_OFFSETS = [2 ** 32 - 8 * PAGE, 2 ** 44 - 8 * PAGE, 2 ** 51];
const [KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE] = [0x01, 0x02, 0x10];

const NOISE = createHash('shake128', { outputLength: 1 << 20 }).digest();

function onFile(step) {
  return (world) => {
    const { random } = world;
    const file = random.pick([...world.files]);
    if (!file) return;
    const jitter = () => (random.oneIn(2) ? 0 : random.below(PAGE));
    const base = random.oneIn(12) ? random.pick(FAR_OFFSETS) : 0;
    const offset = random.oneIn(4) && file.size < 2 ** 30 ? file.size : base + random.below(70) * PAGE + jitter();
    const length = Math.max(1, random.pick([0, 1, 1, 2, 5, 17, 40]) * PAGE + jitter());
    step(world, file, offset, length);
  };
}

/** A change that fails must have a fault to blame. One that hit a slot in place may have torn that page. */
function blameFault(world, file, outcome, offset, length) {
  const isExcused = outcome === 'EIO' ? file.isSuspect(offset, length) : outcome === 'ENOSPC' && world.isImpaired;
  assert.ok(isExcused, `${outcome} without a cause`);
  for (const page of pagesIn(offset, 1)) if (file.pages.has(page)) file.suspect.add(page);
}

export function readAndCompare(world, file, offset, length) {
  const target = Buffer.alloc(length, 0xee);
  const outcome = world.attempt(() => world.fs.files.read(file.ino, target, offset));
  if (outcome === 'EIO') assert.ok(file.isSuspect(offset, length), 'EIO from a sound page');
  else assert.ok(target.subarray(0, outcome).equals(file.read(offset, length)), `wrong bytes at ${offset}+${length}`);
}

/** Zeros, text, noise or a mix of the last two, so that packs come in every size. */
function someBytes(random, length) {
  const bytes = Buffer.alloc(length, random.oneIn(8) ? 0 : `${random.below(2 ** 32)}:`);
  const noisy = Math.floor(length * random.pick([0, 0, 0.3, 0.6, 0.9, 1]));
  const from = random.below(NOISE.length - noisy);
  NOISE.copy(bytes, random.below(length - noisy + 1), from, from + noisy);
  return bytes;
}

function write(world, file, offset, length) {
  const { random, overcommit } = world;
  const bytes = someBytes(random, length);
  const available = world.available;
  let fitting = length;
  while (fitting > 0 && file.needed(offset, fitting, overcommit) > available) {
    fitting = Math.max(0, (pagesFor(offset + fitting) - 1) * PAGE - offset);
  }
  const isSure = world.vm.cache(file.ino).isSureToTake(offset, length);
  const wasImpaired = world.isImpaired;
  const outcome = world.attempt(() => world.fs.files.write(file.ino, bytes, offset));
  const written = typeof outcome === 'number' ? outcome : 0;
  file.write(offset, bytes.subarray(0, written));
  if (isSure) assert.equal(outcome, length, 'a write that was sure to succeed');
  // A failed file's share of the capacity moves with each slot that it loses, even within one write.
  if (!wasImpaired) assert.ok(written <= fitting, 'a write went past the capacity');
  if (fitting === 0 && written === 0) assert.ok(outcome === 'ENOSPC' || wasImpaired);
  else if (written < fitting) {
    const cause = written === 0 ? outcome : world.isImpaired ? 'ENOSPC' : 'EIO';
    blameFault(world, file, cause, offset + written, 1);
  }
}

/** The library's write. The library has no swapoff, and never resizes its pool. */
function writeWhole(world, file, offset, length) {
  if (world.vm.space.files.some(({ draining }) => draining) || world.vm.pool.freeFrames < 0) return;
  const bytes = someBytes(world.random, length);
  const lacksRoom = file.needed(offset, length, world.overcommit) > world.available;
  const cache = world.vm.cache(file.ino);
  let [attempts, written] = [0, 0];
  cache.write = (source, at) => {
    if (at === offset) [attempts, written] = [attempts + 1, 0];
    const count = Object.getPrototypeOf(cache).write.call(cache, source, at);
    written += count;
    return count;
  };
  const outcome = world.attempt(() => world.vm.io.waiting(() => writeAll(world.vm, cache, bytes, offset)));
  delete cache.write;
  if (lacksRoom) assert.equal(outcome, 'ENOSPC');
  if (outcome === undefined) return file.write(offset, bytes);
  // A second attempt, or one on a single page, is made in place. A fault may tear that, and no other.
  if (attempts === 2 || (attempts === 1 && [...pagesIn(offset, length)].length === 1)) {
    file.write(offset, bytes.subarray(0, written));
    blameFault(world, file, outcome, offset + written, 1);
  } else if (!lacksRoom) {
    assert.ok(outcome === 'EIO' ? file.isSuspect(offset, length) : world.isImpaired, `${outcome} without a cause`);
  }
  readAndCompare(world, file, offset, length);
}

function copy(world, target, offset, length) {
  const { random, vm } = world;
  const source = random.pick([...world.files]);
  const held = random.pick([...source.pages.keys(), 0]) * PAGE;
  const from = Math.max(0, held - random.below(4) * PAGE) + (random.oneIn(5) ? random.below(PAGE) : offset % PAGE);
  const wanted = Math.max(0, Math.min(length, source.size - from));
  const lacksRoom = target.needed(offset, wanted, world.overcommit) > world.available;
  const ends = [source, target].map((file, index) => ({
    cache: vm.cache(file.ino),
    byteOffset: [from, offset][index],
  }));
  const overlaps = source === target && Math.abs(from - offset) < wanted;
  // Under a fault, the two edges of a hole can fail one without the other.
  if ((world.isImpaired || target.isSuspect(offset, length)) && (offset % PAGE || from % PAGE || wanted % PAGE)) return;
  const outcome = world.attempt(() => finish(copyRange(vm, ...ends, length)));
  if (overlaps) return assert.equal(outcome, 'EINVAL');
  const copied = typeof outcome === 'number' ? outcome : 0;
  assert.ok(copied <= wanted);
  target.copyFrom(source, from, offset, copied);
  if (copied === wanted || lacksRoom || source.isSuspect(from + copied, wanted - copied)) return;
  blameFault(world, target, 'ENOSPC', offset + copied, 1);
}

function truncate(world, file, offset) {
  const size = world.random.oneIn(4) ? 0 : offset;
  const cache = world.vm.cache(file.ino);
  if (world.random.oneIn(2)) {
    const failure = world.attempt(() => finish(cache.shrinkInSteps(size)));
    if (failure) return blameFault(world, file, failure, size, 1);
    if (cache.size < file.size) file.truncate(cache.size);
    assert.ok(cache.size >= Math.min(size, file.size));
    file.punch(size, Math.max(size, pagesFor(size) * PAGE));
  }
  const lacksRoom = size > file.size && !world.overcommit && file.needed(0, size, false) > world.available;
  const outcome = world.attempt(() => world.fs.change(file.ino, { size }));
  if (outcome === undefined) file.truncate(size);
  if (lacksRoom) assert.equal(outcome, 'ENOSPC');
  else if (outcome) blameFault(world, file, outcome, size, 1);
}

function allocate(world, file, offset, length) {
  const mode = world.random.pick([0, KEEP_SIZE, PUNCH_HOLE | KEEP_SIZE, ZERO_RANGE, ZERO_RANGE | KEEP_SIZE]);
  const zeroes = (mode & (PUNCH_HOLE | ZERO_RANGE)) !== 0;
  // Under a fault, the two edges of a range can fail one without the other, so only whole pages are zeroed then.
  const edgesMayFail = zeroes && (world.isImpaired || file.isSuspect(offset, length));
  const [from, count] = edgesMayFail ? [pageOf(offset) * PAGE, pagesFor(length) * PAGE] : [offset, length];
  const lacksRoom = !(mode & PUNCH_HOLE) && file.needed(from, count, world.overcommit) > world.available;
  if (mode & PUNCH_HOLE && world.random.oneIn(2)) finish(world.vm.cache(file.ino).punchInSteps(from, count));
  const outcome = world.attempt(() => world.fs.files.allocate(file.ino, mode, from, count));
  assert.equal(outcome, lacksRoom ? 'ENOSPC' : undefined);
  if (outcome) return;
  if (zeroes) file.punch(from, from + count);
  if (!(mode & PUNCH_HOLE)) file.allocate(from, count, (mode & KEEP_SIZE) !== 0);
}

function markLost(world, file) {
  const page = world.random.pick([...file.pages.keys()]);
  if (page === undefined || !world.hasFaults) return;
  world.vm.cache(file.ino).markLost(page * PAGE, 1);
  file.suspect.add(page);
  assert.equal(
    world.attempt(() => world.fs.files.read(file.ino, Buffer.alloc(1), page * PAGE)),
    'EIO',
  );
}

function seek(world, file, offset) {
  const cache = world.vm.cache(file.ino);
  const next = Math.min(...[...file.pages.keys()].filter((page) => page >= pageOf(offset)));
  let hole = pageOf(offset);
  while (file.pages.has(hole)) hole++;
  const isInside = offset < file.size;
  assert.equal(cache.seekData(offset), isInside && Number.isFinite(next) ? Math.max(offset, next * PAGE) : undefined);
  assert.equal(cache.seekHole(offset), isInside ? Math.min(file.size, Math.max(offset, hole * PAGE)) : undefined);
}

/** Each step with how often it is chosen. */
export const DATA_STEPS = {
  read: [20, onFile(readAndCompare)],
  write: [28, onFile(write)],
  writeWhole: [3, onFile(writeWhole)],
  copy: [8, onFile(copy)],
  truncate: [4, onFile(truncate)],
  allocate: [4, onFile(allocate)],
  markLost: [1, onFile(markLost)],
  seek: [2, onFile(seek)],
};
