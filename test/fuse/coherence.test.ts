import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { describe, expect } from 'vitest';
import { DRIVERS, inProject, isRunning, mountTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';
import { WRITEBACK_MIB } from './targets.js';

const COHERENCE = inProject('test/build/coherence');
const RACES = inProject('test/build/races');
const MIB = 1 << 20;

async function mounted(flags) {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount(flags);
  return { sandbox, pid };
}

describe.each(['direct', 'direct --writeback-cache', 'fuse-native'])('%s', (driver) => {
  const flags = `--driver ${driver} --memory 4M --swap a:${WRITEBACK_MIB}M`;

  mountTest('keeps pinned pages in the file, shows AIO writes, and calls no data a hole', async () => {
    const { sandbox } = await mounted(flags);
    const scenarios = ['pinned-seek', 'pinned-utimens', 'pinned-open', 'pinned-copy', 'pinned-drop', 'sparse'];
    if (driver !== 'fuse-native') scenarios.push('aio-read', 'aio-size');
    for (const scenario of scenarios)
      expect(await sandbox.sh('"$1" "$2" "mnt/$2" mnt/.swap/ctl', COHERENCE, scenario), scenario).toBe('0\n');
    await sandbox.expectSound();
  });

  mountTest('io_uring writes at the current position follow each other', async ({ skip }) => {
    const { sandbox } = await mounted(flags);
    const { status, stdout } = await sandbox.run(COHERENCE, 'uring', 'mnt/f');
    skip(status === 77, 'io_uring is not allowed here');
    expect(stdout).toBe('0\n');
  });

  mountTest('readers and mappings beside a writer see exactly what it wrote', async () => {
    const { sandbox } = await mounted(flags);
    const shrink = driver === 'fuse-native' ? 10 : 200;
    for (const [scenario, rounds] of Object.entries({ reread: 1000, follow: 2000, mapping: 200, shrink }))
      expect(await sandbox.sh('"$1" "$2" "mnt/$2" "$3"', RACES, scenario, rounds), scenario).toBe('0\n');
    await sandbox.expectSound();
  });

  mountTest('tar --sparse archives what was stored through a live mapping', async () => {
    const { sandbox } = await mounted(flags);
    await sandbox.sh('truncate -s 1M mnt/f; du mnt/f');
    await new Syscalls(sandbox, 'mnt').script('open 0 f O_RDWR\nmapdirty 0 500000 mapped');
    expect(await sandbox.sh('tar -C mnt --sparse -c f | tar -xO | tr -d "\\0"')).toBe('mapped');
  });

  mountTest('a mapping that outgrows the mount gets SIGBUS, and its lost pages read as EIO', async () => {
    const { sandbox } = await mounted(`${flags} --overcommit`);
    await sandbox.ctl('size 4M');
    const [signal, wrong, lost] = (await sandbox.sh('"$1" map-too-much mnt/f "$2"', COHERENCE, 32 * MIB))
      .split(' ')
      .map(Number);
    expect([signal, wrong]).toEqual([constants.signals.SIGBUS, 0]);
    expect(lost).toBeGreaterThan(0);
    expect(await sandbox.report('metrics')).toMatch(new RegExp(`lost_pages\\S* ${lost}\n`));
    expect(readFileSync((await sandbox.status()).log, 'utf8')).toContain('could not be stored');
    // The mount is full, and holes can still be read.
    await sandbox.sh('truncate -s 1M mnt/holes; cmp -n 1M - /dev/zero <> mnt/holes');
  });

  mountTest('killing the daemon fails its clients, even while they write, read and drop caches', async () => {
    const { sandbox, pid } = await mounted(flags);
    const loops = [
      'dd if=/dev/zero of=mnt/f bs=1M count=16 conv=notrunc',
      'cat mnt/f > /dev/null',
      'echo drop > mnt/.swap/ctl',
    ];
    await sandbox.sh('touch mnt/f');
    const clients = loops.map((loop) => sandbox.start('sh', '-c', `while ${loop}; do echo; done`));
    await expect.poll(() => clients.every(({ output }) => output.stdout.length > 2), { timeout: 60_000 }).toBe(true);
    // No helper is left to end the connection.
    expect(await sandbox.sh('cat /proc/"$1"/task/*/children', pid)).toBe('');
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isRunning(pid), { timeout: 60_000 }).toBe(false);
    expect((await sandbox.bash('timeout 5 stat -f mnt')).stderr).toMatch(/not connected|connection abort/);
    await Promise.all([clients[0].ended, clients[2].ended]);
  });
});

describe('with the write-back cache', () => {
  const FLAGS = `--writeback-cache --memory 4M --swap a:${WRITEBACK_MIB}M`;
  const HEADROOM_MIB = Math.ceil(WRITEBACK_MIB / 4);

  /** A mount on which this much can be written before the headroom is reached. */
  async function withRoom(mib, flag = '') {
    const { sandbox } = await mounted(`${FLAGS} ${flag}`);
    await sandbox.sh('fallocate -l "$1"M mnt/ballast', WRITEBACK_MIB + 4 - HEADROOM_MIB - mib);
    return sandbox;
  }

  mountTest.each([
    [5000, 1, ''],
    [MIB, 3, '--overcommit'],
  ])('blocks of %i, %i writers %s: write fails at the headroom, and nothing is lost', async (block, writers, flag) => {
    const sandbox = await withRoom(32, flag);
    const runs = Array.from({ length: writers }, (_, n) => sandbox.sh('"$1" fill "mnt/$2" "$3"', COHERENCE, n, block));
    const accepted = (await Promise.all(runs)).reduce((sum, text) => sum + Number(text), 0);
    expect(accepted).toBeGreaterThan(31 * MIB);
    expect(await sandbox.sh('stat -f -c %a mnt')).toBe('0\n');
    await new Syscalls(sandbox, 'mnt').script('open 0 late O_WRONLY|O_CREAT\npwrite 0 0 x 1 => ENOSPC\nclose 0');
    await sandbox.sh('rm mnt/[0-9]; head -c 3M /dev/zero > mnt/again');
    await sandbox.expectSound();
  });

  mountTest.each([
    ['writes into holes', 'fill-holes', '5000', '--overcommit'],
    ['writes that each follow a new link', 'fill-linked', 'mnt/g', ''],
  ])('%s are not lost either', async (_, scenario, argument, flag) => {
    const sandbox = await withRoom(16, flag);
    expect(Number(await sandbox.sh('"$1" "$2" mnt/f "$3"', COHERENCE, scenario, argument))).toBeGreaterThan(15 * MIB);
    await sandbox.expectSound();
  });

  mountTest.each(['', '--overcommit'])('a full mount can be overwritten %s', async (flag) => {
    const sandbox = await withRoom(8, flag);
    await sandbox.sh('head -c 5M /dev/zero > mnt/old; head -c 5M /dev/urandom > new; fallocate -l 6M mnt/more');
    await sandbox.sh(
      '! echo new > mnt/new; for bs in 1M 50000; do dd if=new of=mnt/old bs=$bs conv=notrunc,fsync; done',
    );
    await sandbox.sh('dd if=mnt/old iflag=direct bs=1M | cmp - new');
    const { stderr } = await sandbox.bash('dd if=/dev/zero of=mnt/old bs=1M oflag=append conv=notrunc');
    expect(stderr).toMatch(/error writing .*No space left/);
    await sandbox.expectSound();
  });

  mountTest.each(['copy-far', 'copy-beside'])('%s leaves room for the writes that were accepted', async (scenario) => {
    const sandbox = await withRoom(16);
    expect(await sandbox.sh('"$1" "$2" mnt/f mnt/beside', COHERENCE, scenario)).toBe('0\n');
    await sandbox.expectSound();
  });

  mountTest('a write that is refused late fails close, and reads as EIO', async () => {
    const sandbox = await withRoom(16);
    const far = 2 * WRITEBACK_MIB * MIB;
    const calls = new Syscalls(sandbox, 'mnt');
    await calls.script(`open 0 f O_WRONLY|O_CREAT\npwrite 0 ${far} far => n=3\nclose 0 => ENOSPC`);
    await sandbox.ctl('drop');
    await calls.script(`open 0 f O_RDONLY\npread 0 ${far} 3 => EIO`);
  });

  mountTest('a mount that cannot spare the headroom writes through, and can be filled', async () => {
    const { sandbox } = await mounted('--writeback-cache --memory 4M --swap a:64M --size 16M');
    expect((await sandbox.bash('dd if=/dev/zero of=mnt/f bs=1M')).stderr).toMatch(/error writing .*No space left/);
    expect(await sandbox.sh('stat -c %s mnt/f')).toBe(`${16 * MIB}\n`);
    await sandbox.expectSound();
  });
});

describe.each(DRIVERS)('%s', (driver) => {
  mountTest('control files can be copied, and refusals are logged', async () => {
    const { sandbox } = await mounted(`--driver ${driver} --memory 64K --no-swap`);
    for (const name of ['swaps', 'ctl']) {
      const expected = await sandbox.report(name);
      await sandbox.sh(`"$SWAPFS_NODE" -e 'fs.copyFileSync(process.argv[1], "copy")' "mnt/.swap/$1"`, name);
      expect(await sandbox.sh('cat copy; rm -f copy; cp "mnt/.swap/$1" copy; cat copy; rm -f copy', name)).toBe(
        expected.repeat(2),
      );
      expect(await sandbox.sh('"$1" sendfile "mnt/.swap/$2"', COHERENCE, name)).toBe(expected);
    }
    await sandbox.sh('! truncate -s 1M mnt/big');
    expect(readFileSync((await sandbox.status()).log, 'utf8')).toMatch(/no room for 1(\.0)?M in \/?big/);
  });
});

describe.each(['', '--writeback-cache'])('control files on the direct driver %s', (flag) => {
  const flags = `--driver direct ${flag} --memory 4M --swap a:${WRITEBACK_MIB}M`;
  const COPIES = `"$1" sendfile mnt/.swap/caches; "$SWAPFS_NODE" -e 'fs.copyFileSync("mnt/.swap/caches", "copy")'; cat copy`;

  mountTest.each([
    ['longer', 'touch mnt/b'],
    ['shorter', 'rm mnt/a'],
  ])('each open of a report keeps its own snapshot, however it is copied, beside a %s one', async (_, change) => {
    const { sandbox } = await mounted(flags);
    await sandbox.sh('touch mnt/a');
    const before = await sandbox.report('caches');
    const output = await sandbox.sh(`exec 3< mnt/.swap/caches; ${change}; ${COPIES}; cat /dev/fd/3 - <&3`, COHERENCE);
    const after = await sandbox.report('caches');
    expect(after.length).not.toBe(before.length);
    expect(output).toBe(after + after + before + before);
  });

  mountTest('io_uring reads of a report at the current position get each byte once', async ({ skip }) => {
    const { sandbox } = await mounted(flags);
    const { status, stdout } = await sandbox.run(COHERENCE, 'uring-cat', 'mnt/.swap/bitmap');
    skip(status === 77, 'io_uring is not allowed here');
    expect(stdout).toBe(await sandbox.report('bitmap'));
  });

  mountTest('ctl can be locked, and read twice through a writable descriptor', async () => {
    const { sandbox } = await mounted(flags);
    expect((await sandbox.bash('flock mnt/.swap/ctl flock --nonblock mnt/.swap/ctl true')).status).toBe(1);
    const readTwice = `const ctl = fs.openSync("mnt/.swap/ctl", "r+"); fs.writeSync(ctl, "pageout");
      for (const bytes of [Buffer.alloc(2), Buffer.alloc(11)]) { fs.readSync(ctl, bytes, 0, bytes.length, 0); console.log(String(bytes)); }`;
    expect(await sandbox.sh('"$SWAPFS_NODE" -e "$1"', readTwice)).toBe('ok\nok: pageout\n');
  });
});

mountTest('stat by name gives the length of an open report', async () => {
  const { sandbox } = await mounted('--driver direct --swap a:1M');
  const [size, length] = (await sandbox.sh('exec 3< mnt/.swap/swaps; stat -c %s mnt/.swap/swaps; wc -c <&3')).split(
    '\n',
  );
  expect(size).toBe(length);
});

mountTest('a copy replaces what the kernel had cached of the target, and takes mapped stores along', async () => {
  const { sandbox } = await mounted('--driver direct --memory 1M --swap a:128M');
  const calls = new Syscalls(sandbox, 'mnt');
  await sandbox.sh('head -c 20000001 /dev/urandom > mnt/from; head -c 21M /dev/zero > mnt/to; cat mnt/to > /dev/null');
  await calls.script('open 0 from O_RDWR\nmapdirty 0 8190 mapped');
  await sandbox.sh(
    'cat mnt/from 1<> mnt/to; cmp -n 20000001 mnt/from mnt/to; cp mnt/from mnt/new; cmp mnt/from mnt/new',
  );
  await calls.script('open 1 new O_RDONLY\npread 1 8190 6 => data=mapped');
  await calls.end();
  await sandbox.expectSound();
});
