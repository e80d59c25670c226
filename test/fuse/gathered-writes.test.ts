import { constants } from 'node:fs';
import { constants as system } from 'node:os';
import { describe, expect, test, vi } from 'vitest';
import { COLD_READ, mustHold } from '../../src/base/errors.js';
import { Opcode, WriteFlag } from '../../src/fuse/direct/wire/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { contentOf, PAGE } from '../support/memory.js';
import { mountTest, Sandbox } from '../support/sandbox.js';

const { O_WRONLY, O_RDWR } = constants;
const RUN = 256 << 10;

/** A file whose writer has gone far enough for its next small writes to be gathered. */
function afterRun(options = {}, flags = O_WRONLY) {
  const kernel = connect({ poolPages: 256, ...options });
  const ino = kernel.create('file');
  const writer = kernel.open(ino, flags);
  for (let at = 0; at < RUN; at += PAGE) writer.write(at, '.'.repeat(PAGE));
  const stored = () => contentOf(kernel.state.vm.cache(ino), RUN).toString();
  const countOf = (id) => kernel.answers.get(id).body.readUInt32LE(0);
  return { ...kernel, ino, writer, stored, countOf };
}

describe('small writes in a run', () => {
  test('are answered at once, and stored at the end of each swap block', () => {
    const { writer, stored, countOf } = afterRun();
    for (let page = 0; page < 31; page++) expect(countOf(writer.write(RUN + page * PAGE, 'a'.repeat(PAGE)))).toBe(PAGE);
    expect(stored()).toBe('');
    writer.write(RUN + 31 * PAGE, 'b'.repeat(PAGE));
    expect(stored()).toBe('a'.repeat(31 * PAGE) + 'b'.repeat(PAGE));
  });

  test.each([
    ['a stat', ({ send, ino }) => send(Opcode.GETATTR, ino, words(0, 0, 0, 0))],
    ['a statfs', ({ send }) => send(Opcode.STATFS, 1)],
    ['the close', ({ writer }) => writer.close()],
    ['a write elsewhere in the file', ({ writer }) => writer.write(0, 'x')],
    ['a write to another file', ({ other }) => other.write(RUN + 5, 'x')],
    ['an empty write-back', ({ writer }) => writer.write(RUN + 5, '', WriteFlag.FROM_CACHE)],
    ['a write to a control file', ({ ctl }) => ctl.write(0, '\n')],
  ])('are stored before %s', (_, act) => {
    const kernel = afterRun({ poolPages: 512 });
    const other = kernel.open(kernel.create('other'), O_WRONLY);
    const ctlIno = kernel.state.fs.tree.resolve(['.swap', 'ctl']);
    const ctl = {
      write: (at, text) => kernel.send(Opcode.WRITE, ctlIno, words(0, 0, at, 0, 1, 0, 0, 0, 0, 0), Buffer.from(text)),
    };
    kernel.writer.write(RUN, 'ab');
    kernel.writer.write(RUN + 2, 'cde');
    expect(kernel.stored()).toBe('');
    act({ ...kernel, other, ctl });
    expect(kernel.stored()).toBe('abcde');
  });

  test('are stored at once when they are run again after a cold read, outside the device loop', async () => {
    const { state, writer, stored, answers } = afterRun();
    const { files } = state.fs;
    vi.spyOn(files, 'isSureToTake').mockReturnValueOnce(false).mockReturnValueOnce(false);
    vi.spyOn(files, 'store').mockImplementationOnce(() => {
      throw COLD_READ;
    });
    const id = writer.write(RUN, 'ab');
    writer.write(0, '.'.repeat(RUN), WriteFlag.FROM_CACHE);
    expect(answers.has(id)).toBe(false);
    await expect.poll(() => answers.has(id)).toBe(true);
    expect(stored()).toBe('ab');
  });

  test('are logged and read as EIO if a bug loses them, and the next request is served', () => {
    const { state, ino, writer, ask, logged, answers } = afterRun();
    writer.write(RUN, 'ab');
    vi.spyOn(state.vm.cache(ino), 'write').mockImplementationOnce(() => mustHold(false, () => 'planted'));
    expect(ask(Opcode.STATFS, 1).errno).toBe(0);
    expect(logged.join()).toMatch(/invariant broken: planted at /);
    expect(answers.get(writer.read(RUN, PAGE)).errno).toBe(system.errno.EIO);
  });

  test('are not gathered with the write-back cache, whose room is counted after each', () => {
    const { writer, stored } = afterRun({ writebackCache: true }, O_RDWR);
    writer.write(RUN, 'ab');
    expect(stored()).toBe('ab');
  });

  test.each([PAGE, 3000])('of %i bytes fill the mount exactly, and all that was accepted is there', (size) => {
    const { writer, stored, answers, countOf, logged } = afterRun({ poolPages: RUN / PAGE + 20 });
    let expected = '';
    for (let errno = 0; errno !== system.errno.ENOSPC; ) {
      const text = `${expected.length % 7}`.repeat(size);
      const id = writer.write(RUN + expected.length, text);
      errno = answers.get(id).errno;
      if (errno === 0) expected += text.slice(0, countOf(id));
    }
    expect([expected.length, stored() === expected, logged]).toEqual([20 * PAGE, true, []]);
  });
});

describe.each(['--compress lz4 --page-out pressure --overcommit', '--compress off'])('on a mount with %s', (flags) => {
  mountTest('runs of small writes of any size read back, also while the writer waits with the file open', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver direct --memory 2M --swap a:64M ${flags}`);
    await sandbox.sh(`seq 1000000 > source
      for size in 512 4096 8192 10240 32767; do
        dd if=source of=mnt/new bs=$size status=none
        tac source > mnt/old; dd if=source of=mnt/old bs=$size conv=notrunc status=none
        echo drop > mnt/.swap/ctl
        cmp source mnt/new; cmp source mnt/old
      done
      exec 3> mnt/open; dd if=source bs=4096 status=none >&3; cmp source mnt/open`);
    await sandbox.expectSound();
  });
});
