import { constants } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DeviceLoop } from '../../src/fuse/direct/device-loop.js';
import { Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { connect, name } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';
import { MemoryStorage } from '../support/memory-storage.mjs';
import { mountTest, Sandbox } from '../support/sandbox.js';

// As on a machine with more than one processor.
vi.mock('../../src/fuse/direct/polling.js', () => ({ SPIN_MICROS: 200 }));

function coldFile(slotCount = 100, options = {}) {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  const kernel = connect({ poolPages: 0, ...options });
  const { state, session, create, open } = kernel;
  const disk = new MemoryStorage('swap', slotCount);
  state.vm.space.add(disk, 0);
  const file = open(create('f'), constants.O_RDWR);
  file.write(0, 'x'.repeat(40 * PAGE));
  disk.isCold = () => true;
  return {
    ...kernel,
    cold: session.cold,
    counters: state.vm.io.counters,
    warm: vi.spyOn(disk, 'warm'),
    clock,
    disk,
    file,
  };
}

test('a small cold read is answered when its page arrives, with no other thread, and counts once', () => {
  const { cold, counters, warm, disk, file, textOf } = coldFile();
  const id = file.read(PAGE, PAGE);
  cold.poll();
  expect([textOf(id), cold.isPolling]).toEqual([undefined, true]);
  disk.isCold = () => false;
  cold.poll();
  expect([textOf(id), cold.isPolling, counters.pageIns]).toEqual(['x'.repeat(PAGE), false, 1]);
  expect(warm).not.toHaveBeenCalled();
});

test('polling gives way to a thread when the disk is slow', async () => {
  const { cold, warm, clock, file, textOf } = coldFile();
  const id = file.read(0, 3);
  clock.mockReturnValue(0.2);
  cold.poll();
  expect([textOf(id), cold.isPolling, warm.mock.calls]).toEqual([undefined, false, [[0, PAGE]]]);
  await new Promise(setImmediate);
  expect(textOf(id)).toBe('xxx');
});

test('a large read, and the ninth small one, go to a thread at once', () => {
  const { warm, file } = coldFile();
  file.read(0, 17 * PAGE);
  for (let page = 20; page < 29; page++) file.read(page * PAGE, PAGE);
  expect(warm.mock.calls).toEqual([
    [0, 17 * PAGE],
    [28 * PAGE, PAGE],
  ]);
});

test('a write that waits for the disk, and then for forgets, is answered although no other request comes', async () => {
  const { session, file, answers, create, ask, clock } = coldFile(40, { wakeLoop: () => loop.planSlice() });
  const loop = new DeviceLoop({ watch: () => ({}), readSpinning: () => 0 } as never, -1, session, () => {});
  create('orphan');
  ask(Opcode.UNLINK, 1, name('orphan'));
  const id = file.write(40 * PAGE - 1, 'ab');
  clock.mockReturnValue(0.2);
  session.cold.poll();
  expect(answers.has(id)).toBe(false);
  await expect.poll(() => answers.get(id)?.body.readUInt32LE(0)).toBe(1);
});

mountTest('small reads and partial writes are right when the swap file is not cached', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver direct --memory 0 --swap a:8M');
  await sandbox.sh(`
    uncache() { sync a; dd if=a iflag=nocache count=0 status=none; }
    head -c 4M /dev/urandom > source; cp source mnt/x; uncache
    for page in 900 17 512 3 700; do
      for file in source mnt/x; do printf changed | dd of=$file bs=1 seek=$((page * 4096 + 9)) conv=notrunc status=none; done
    done
    uncache
    dd if=mnt/x iflag=direct bs=4K status=none | cmp - source`);
  await sandbox.expectSound();
});
