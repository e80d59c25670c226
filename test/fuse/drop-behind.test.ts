import { constants } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { cgroupTest, limitedGroup } from '../support/cgroup.js';
import { connect } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';
import { Sandbox } from '../support/sandbox.js';

const { O_RDONLY, O_RDWR } = constants;
const MIB = 1 << 20;

function withFile(sizeMib, options = {}) {
  const kernel = connect({ poolPages: (32 * MIB) / PAGE, memoryBytes: 32 * MIB, ...options });
  const ino = kernel.create('file');
  kernel.state.fs.files.store(ino, Buffer.alloc(sizeMib * MIB), 0);
  const reader = kernel.open(ino, O_RDONLY);
  /** Reads a MiB at each of the places, and returns all that has been dropped so far, in MiB. */
  const read = async (places) => {
    for (const place of places) {
      reader.read(place * MIB, MIB);
      await turn();
    }
    return kernel.invalidations.map(({ first, end }) => [first, end].map((page) => (page * PAGE) / MIB));
  };
  return { ...kernel, ino, read };
}

const upTo = (count) => Array.from({ length: count }, (_, index) => index);

describe("the kernel's copy of a file", () => {
  test('is dropped behind a sequential reader, in each pass, if the file is over half the memory', async () => {
    const pass = [0, 4, 8].map((first) => [first, first + 4]);
    expect(await withFile(17).read([...upTo(17), ...upTo(17)])).toEqual([...pass, ...pass]);
  });

  test('stays if the file is smaller', async () => {
    expect(await withFile(16).read(upTo(16))).toEqual([]);
  });

  test('stays while two readers are at different places', async () => {
    expect(await withFile(32).read(upTo(16).flatMap((place) => [place, place + 16]))).toEqual([]);
  });

  test('stays while the file may be mapped for writing', async () => {
    const { open, ino, read } = withFile(32);
    open(ino, O_RDWR);
    expect(await read(upTo(32))).toEqual([]);
  });

  test('stays where it has a hole, which a seek will look for there', async () => {
    const { state, ino, read } = withFile(17);
    state.vm.cache(ino).punchHole(5 * MIB, PAGE);
    expect((await read(upTo(17))).map(([first]) => first)).toEqual([0, 8]);
  });

  test('is dropped one range at a time', async () => {
    expect(await withFile(32, { holdsInvalidations: true }).read(upTo(32))).toEqual([[0, 4]]);
  });
});

cgroupTest('under a memory limit, a pass over a large file leaves only its end in the cache of the mount', async () => {
  const sandbox = new Sandbox();
  const job = 'cd "$TMPDIR"; yes | head -c 140M > file; cksum < file; fincore -bno RES file';
  const script = 'yes | head -c 140M | cksum || true; echo $$ > "$1"; swapfs run --quiet --memory 4M -- sh -ec "$2"';
  const [expected, read, cachedBytes] = (await sandbox.sh(script, limitedGroup(sandbox, '256M'), job)).split('\n');
  expect(read).toBe(expected);
  expect(Number.parseInt(cachedBytes, 10)).toBeLessThan(70 * MIB);
});
