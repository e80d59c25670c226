import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { DirectFile } from '../../src/storage/direct/direct-file.js';
import { DirectIo } from '../../src/storage/direct/direct-io.js';
import { Ask, PENDING, Transfer } from '../../src/storage/direct/disk-queue.js';
import { codeThrownBy, PAGE } from '../support/memory.js';
import { Random } from '../support/random.mjs';

const FILE_PAGES = 600;
const GARBAGE = 0xbad;

/** A disk queue whose transfers finish when the seed says so, in any order. A page is one number, at its start. */
class SimulatedQueue {
  buffer = [];
  disks = [[], []];
  pending = new Map();
  results = new Map();
  started = [];
  failsWrites = false;

  constructor(readonly random) {}

  requireIdle(page, count) {
    for (const [other, transfer] of this.pending) {
      if (other < page + count && other + transfer.count > page)
        throw new Error('pages of a pending transfer were used');
    }
  }

  copyIn(page, count, source, from) {
    this.requireIdle(page, count);
    for (let index = 0; index < count; index++) this.buffer[page + index] = source.readInt32LE((from + index) * PAGE);
  }

  copyOut(page, count, target, to) {
    if (this.pending.get(page)?.kind < Transfer.write) throw new Error('a pending read was used');
    for (let index = 0; index < count; index++) target.writeInt32LE(this.buffer[page + index], (to + index) * PAGE);
  }

  start(page, count, descriptor, filePage, kind) {
    this.requireIdle(page, count);
    if (kind !== Transfer.write) this.buffer.fill(GARBAGE, page, page + count);
    this.pending.set(page, { count, disk: this.disks[descriptor], filePage, kind });
    this.started.push([kind, filePage, count]);
  }

  finish(page) {
    const { count, disk, filePage, kind } = this.pending.get(page);
    const fails = kind === Transfer.write && this.failsWrites;
    for (let index = 0; index < count; index++) {
      if (kind === Transfer.write) disk[filePage + index] = fails ? GARBAGE : this.buffer[page + index];
      else this.buffer[page + index] = disk[filePage + index] ?? 0;
    }
    this.pending.delete(page);
    this.results.set(page, fails ? -constants.errno.ENOSPC : 0);
  }

  result(page, how) {
    if (how === Ask.wait && this.pending.has(page)) this.finish(page);
    return this.pending.has(page) ? PENDING : this.results.get(page);
  }

  takeWritingTime = () => 1;
}

function setUp(seed) {
  const random = new Random(seed);
  const queue = new SimulatedQueue(random);
  const io = new DirectIo(() => queue, { writePages: 300, readPages: 300 });
  return { random, queue, io, files: [0, 1].map((descriptor) => new DirectFile(io, descriptor)) };
}

const bytes = Buffer.alloc(256 * PAGE);

function simulate(seed, plant = () => {}) {
  const { random, queue, io, files } = setUp(seed);
  plant(io);
  /** `undefined` where any bytes are right: after a punch, and after a write that threw. */
  const models = files.map(() => new Array(FILE_PAGES).fill(0));
  const seen = { refused: 0, thrown: 0, cached: 0 };
  for (const file of files) file.listener = { onTimed() {}, onRefused: () => seen.refused++ };
  let [stamp, previousEnd] = [0x10000, 0];
  for (let step = 0; step < 3000; step++) {
    const which = Number(random.oneIn(5));
    const [file, model] = [files[which], models[which]];
    const count = random.pick([1, 1, 3, 8, 32, 100, 256]);
    const first = Math.min(random.oneIn(2) ? previousEnd : random.below(FILE_PAGES), FILE_PAGES - count);
    const range = { byteOffset: first * PAGE, byteCount: count * PAGE };
    const pages = bytes.subarray(0, count * PAGE);
    previousEnd = first + count;
    const action = random.pick(['write', 'write', 'read', 'readCached', 'readAhead', 'finish', 'finish', 'other']);
    if (action === 'write') {
      for (let index = 0; index < count; index++) pages.writeInt32LE(stamp + index, index * PAGE);
      const code = codeThrownBy(() => file.write(pages, range.byteOffset));
      if (code) expect([code, queue.failsWrites, ++seen.thrown > 0]).toEqual(['ENOSPC', true, true]);
      for (let index = 0; index < count; index++) model[first + index] = code ? undefined : stamp + index;
      stamp += count;
    } else if (action === 'read' || action === 'readCached') {
      if (file[action](pages, range.byteOffset) === false) continue;
      if (action === 'readCached') seen.cached++;
      for (let index = 0; index < count; index++) {
        const found = pages.readInt32LE(index * PAGE);
        if (found !== (model[first + index] ?? found)) throw new Error(`wrong bytes at step ${step} of seed ${seed}`);
      }
    } else if (action === 'readAhead') file.readAhead([range]);
    else if (action === 'finish' && queue.pending.size > 0) queue.finish(random.pick([...queue.pending.keys()]));
    else if (random.oneIn(4)) {
      file.forget(range);
      queue.disks[which].fill(0, first, first + count);
      model.fill(undefined, first, first + count);
    } else if (random.oneIn(6)) queue.failsWrites = random.oneIn(3);
  }
  queue.failsWrites = false;
  for (const [which, file] of files.entries()) {
    io.writes.waitFor(which, 0, FILE_PAGES);
    file.write(bytes.subarray(0, PAGE), FILE_PAGES * PAGE);
    io.writes.waitFor(which, 0, FILE_PAGES + 1);
    const onDisk = models[which].map((value, page) => (value === undefined ? value : (queue.disks[which][page] ?? 0)));
    expect([file.unwrittenBytes, onDisk]).toEqual([0, models[which]]);
  }
  return seen;
}

test('reads give what was written, whatever the order of transfers, and refused writes reach the disk in the end', () => {
  for (let seed = 1; seed <= 8; seed++) expect(Math.min(...Object.values(simulate(seed)))).toBeGreaterThan(0);
});

test('a planted stale read cache is caught', () => {
  expect(() => simulate(1, (io) => Object.assign(io.reads, { invalidate() {} }))).toThrow(/wrong bytes/);
});

test('neighbouring writes and reads are merged', () => {
  const { queue, io, files } = setUp(1);
  for (let page = 0; page < 256; page += 8) files[0].write(bytes.subarray(0, 8 * PAGE), page * PAGE);
  io.writes.waitFor(0, 0, 256);
  files[0].readAhead([0, 10, 20, 100].map((page) => ({ byteOffset: page * PAGE, byteCount: 8 * PAGE })));
  expect(queue.started).toEqual([
    [Transfer.write, 0, 128],
    [Transfer.write, 128, 128],
    [Transfer.readAhead, 0, 28],
    [Transfer.readAhead, 100, 8],
  ]);
});
