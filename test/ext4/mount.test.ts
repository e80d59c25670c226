import { closeSync, openSync, readdirSync, readFileSync, statfsSync, writeSync } from 'node:fs';
import { expect } from 'vitest';
import { cgroupTest, limitedGroup } from '../support/cgroup.js';
import { hasIpcLock, hasSysResource, mountExt4, statusOf } from '../support/ext4.js';
import { CLI, inProject, isRunning, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, leftovers, NOBODY } from '../support/users.js';

const MIB = 1 << 20;
const DROP_CACHE = 'sync -f mnt; for file in "$@"; do dd if="$file" iflag=nocache count=0 status=none; done';

rootTest.each([
  ['4M', 4],
  ['100M', 100],
  ['3G', 3 << 10],
  ['1T', 1 << 20],
])('a mount of %s is one empty, private directory of that size, and leaves nothing behind', async (size, mib) => {
  const { sandbox, pid, isAttached } = await mountExt4(`--size ${size}`);
  const { blocks, bfree } = statfsSync(sandbox.path('mnt'));
  expect([blocks, blocks - bfree]).toEqual([mib * 256, 1]);
  expect(await sandbox.sh('ls -A mnt; stat -c "%a %u" mnt')).toBe('700 0\n');
  expect(await statusOf(sandbox)).toMatchObject({ fs: 'ext4', capacity: { totalPages: blocks }, pid });
  expect(await sandbox.swapfs('umount', 'mnt')).toEqual({ status: 0, stdout: '', stderr: '' });
  expect([isRunning(pid), await leftovers(sandbox)]).toEqual([false, '']);
  // Another test's mount namespace may hold a copy of the mount for a while.
  await expect.poll(isAttached).toBe(false);
});

rootTest("the daemon's code cannot be evicted, or the log says so", async () => {
  const { sandbox, pid } = await mountExt4('--size 8M');
  const mappings = readFileSync(`/proc/${pid}/smaps`, 'latin1').split(/^(?=[\da-f]+-)/m);
  const code = mappings.find((mapping) => mapping.includes(' r-xp ') && mapping.includes(process.execPath));
  const log = readFileSync((await statusOf(sandbox)).log, 'utf8');
  const isLocked = /^VmFlags:.* lo /m.test(code);
  expect([isLocked || !hasIpcLock, log.includes('cannot lock')]).toEqual([true, !isLocked]);
});

rootTest('a full mount refuses writes and mapped stores, and keeps all that it accepted', async () => {
  const { sandbox } = await mountExt4('--swap swap:24M --memory 1M --compress lz4 --encrypt');
  const result = await sandbox.bash(
    'head -c 32M /dev/urandom > data; touch mnt/mapped; truncate -s 8M mnt/mapped; cat data > mnt/x',
  );
  expect(result.stderr).toContain('No space left on device');
  const store = await sandbox.run(
    'fio',
    '--name=map',
    '--filename=mnt/mapped',
    '--ioengine=mmap',
    '--rw=write',
    '--size=8M',
  );
  expect(store.stdout + store.stderr).toMatch(/signal=7/);
  await sandbox.sh(
    `${DROP_CACHE}; size=$(stat -c %s mnt/x); [ $size -gt $((20 << 20)) ]; cmp -n $size data mnt/x`,
    'mnt/x',
  );
  expect((await statusOf(sandbox)).counters).toMatchObject({ lostPages: 0, noSpaceErrors: 0 });
  expect(await sandbox.sh('swapfs check --data mnt')).toMatch(/^ok: 1 cache/);
});

rootTest('deleted data gives back its frames, slots and disk blocks, unasked', async () => {
  const { sandbox } = await mountExt4('--size 64M --memory 4M');
  await sandbox.sh('head -c 40M /dev/urandom > mnt/x; head -c 1M /dev/urandom | tee kept > mnt/kept; sync -f mnt');
  const { controlDirectory, swap } = await statusOf(sandbox);
  expect(swap.usedSlots).toBeGreaterThan(9000);
  await sandbox.sh('rm mnt/x');
  const taken = async () => {
    const { swap, memory } = JSON.parse(await sandbox.sh('cat "$1/status.json"', controlDirectory));
    return Math.max((swap.usedSlots + memory.residentPages) * 4096, swap.diskBytes);
  };
  await expect.poll(taken, { interval: 300 }).toBeLessThan(4 * MIB);
  await sandbox.sh(`${DROP_CACHE}; cmp kept mnt/kept`, 'mnt/kept');
});

rootTest("a freed block's bytes never show, even to an O_DIRECT read that races a mapped store", async () => {
  const { sandbox } = await mountExt4('--size 16M');
  expect(await sandbox.sh('"$1" holes mnt/x 1024', inProject('test/build/races'))).toBe('0\n');
});

rootTest('ext4 preallocates for a file only if the daemon is an I/O flusher', async () => {
  const { sandbox } = await mountExt4('--size 64M');
  const file = openSync(sandbox.path('mnt/x'), 'w');
  for (let page = 255; page >= 0; page--) writeSync(file, Buffer.alloc(4096, page), 0, 4096, page * 4096);
  closeSync(file);
  const { blocks } = JSON.parse(await sandbox.sh('swapfs explain --json mnt/x'));
  expect(blocks.length < 16).toBe(hasSysResource);
});

rootTest('explain follows a page through its block to the slot that holds its bytes', async () => {
  const { sandbox } = await mountExt4('--size 16M --memory 0');
  await sandbox.sh('head -c 64K /dev/urandom > mnt/x; sync -f mnt; truncate -s 1M mnt/x; fallocate -l 4K mnt/y');
  const explain = async (...args) => JSON.parse(await sandbox.sh('swapfs explain --json "$@"', ...args));
  const page = await explain('mnt/x', 8192);
  expect(page).toMatchObject({ ext4: { page: 2, state: 'written', block: page.page }, state: 'swapped' });
  const inSlot = readFileSync(page.swapFile).subarray(page.byteOffset, page.byteOffset + 4096);
  expect(inSlot.equals(readFileSync(sandbox.path('mnt/x')).subarray(8192, 12288))).toBe(true);
  expect((await explain('mnt/x', '512K')).ext4.state).toBe('hole');
  expect((await explain('mnt/y', 0)).ext4.state).toBe('preallocated');
  await sandbox.sh('echo new > mnt/z');
  // Another test's sync may write it back.
  expect((await explain('mnt/z', 0)).ext4).toMatchObject({
    state: expect.stringMatching(/^(cached|written)$/),
    block: expect.any(Number),
  });
  const { extents, ...file } = await explain('mnt/x');
  const slots = extents.flatMap(({ slot, count }) => Array.from({ length: count }, (_, index) => slot + index));
  expect([file.size, file.swappedPages, slots.length, slots[2]]).toEqual([MIB, 16, 16, page.slot]);
  expect(await sandbox.sh('swapfs explain mnt/x 8192')).toMatch(
    new RegExp(`ext4 block +${page.page}[^]*slot +${page.slot}`),
  );
  expect((await sandbox.swapfs('explain', 'mnt')).stderr).toContain('only regular files');
});

rootTest('the commands work, given the directory or one inside it', async () => {
  const { sandbox } = await mountExt4('--swap a:20M --memory 1M');
  await sandbox.sh('mkdir mnt/d; head -c 8M /dev/urandom | tee data > mnt/d/x; sync -f mnt');
  expect(await sandbox.sh('swapfs top mnt/d')).toMatch(/mnt +ext4, pid/);
  expect(await sandbox.sh('swapfs map mnt')).toContain(sandbox.path('a'));
  expect(await sandbox.sh('swapfs metrics mnt')).toMatch(/^swapfs_lost_pages_total 0$/m);
  const listed = JSON.parse(await sandbox.sh('swapfs list --json')).find(
    ({ mountPoint }) => mountPoint === sandbox.path('mnt'),
  );
  expect(listed).toMatchObject({ state: 'ok', sizeBytes: statfsSync(sandbox.path('mnt')).blocks * 4096 });
  // ext4 may fill its whole size without asking, so what is free in it must stay covered too.
  expect((await sandbox.bash('swapfs swapon mnt b:12M; swapfs swapoff mnt a')).stderr).toContain('would not fit');
  expect(await sandbox.sh('swapfs swapon mnt c:12M; swapfs swapoff mnt a; swapfs ctl mnt drop')).toMatch(
    /removed .*\n\d+ pages written, 0 resident\n$/,
  );
  await sandbox.sh(`${DROP_CACHE}; cmp data mnt/d/x`, 'mnt/d/x');
});

rootTest('the size grows where the kernel allows it, and never shrinks', async () => {
  const { sandbox } = await mountExt4('--size 16M --memory 1M');
  expect((await sandbox.swapfs('ctl', 'mnt', 'size', '8M')).stderr).toContain('a mounted ext4 cannot shrink');
  const grown = await sandbox.swapfs('ctl', 'mnt', 'size', '200M');
  if (hasSysResource) {
    expect(grown.stdout).toMatch(/^the capacity is 200(\.\d)?M\n$/);
    await sandbox.sh(`head -c 100M /dev/urandom | tee data > mnt/x; ${DROP_CACHE}; cmp data mnt/x`, 'mnt/x');
  } else expect(grown.stderr).toContain('CAP_SYS_RESOURCE');
  expect(Math.floor(statfsSync(sandbox.path('mnt')).blocks / 256)).toBe(hasSysResource ? 200 : 16);
});

rootTest('a failed swap file stops writers, and what it held gives EIO, never zeros', async () => {
  const { sandbox } = await mountExt4('--swap a:32M --memory 1M');
  await sandbox.sh('head -c 4M /dev/urandom > mnt/x; fallocate -l 8M mnt/promised; sync -f mnt; truncate -s 0 a');
  await sandbox.sh(
    'tr "\\0" x < /dev/zero | dd of=mnt/promised bs=1M count=8 iflag=fullblock conv=notrunc status=none || true',
  );
  await sandbox.sh(DROP_CACHE, 'mnt/x', 'mnt/promised');
  for (const name of ['x', 'promised']) {
    const { stdout, stderr } = await sandbox.run('cat', `mnt/${name}`);
    expect([name === 'promised' && stdout.includes('\0'), stderr]).toEqual([
      false,
      `cat: mnt/${name}: Input/output error\n`,
    ]);
  }
  expect(await sandbox.sh('swapfs status mnt')).toMatch(/^Lost +\d+ pages/m);
  expect((await sandbox.bash('head -c 1M /dev/zero >> mnt/promised')).stderr).toMatch(/No space left|Read-only/);
});

rootTest('run gives its command ext4, also at a path, and ends though the mount is busy', async () => {
  const sandbox = new Sandbox();
  const job = 'stat -f -c %T at "$TMPDIR"; ls -A at; head -c 50M /dev/zero > at/x; cd at; sleep 2 > /dev/null 2>&1 &';
  const result = await sandbox.swapfs('run', '--fs', 'ext4', '--size', '64M', '--at', 'at', '--', 'sh', '-c', job);
  expect(result).toMatchObject({ status: 0, stdout: 'ext2/ext3\next2/ext3\n' });
  expect(result.stderr).toMatch(/^swapfs: peak use: files 50/);
  expect([await leftovers(sandbox), readdirSync(sandbox.path('at'))]).toEqual(['', []]);
});

rootTest('an fstab line sets the root and the flags, is mounted once, and can be remounted', async () => {
  const sandbox = new Sandbox();
  const script = `
    mkdir mnt bin; ln -s "$0" bin/swapfs; ln -s "$SWAPFS_NODE" bin/node; mount --bind bin /usr/local/sbin
    echo "scratch $PWD/mnt fuse.swapfs fs=ext4,size=8M,mode=0750,uid=12,gid=34,nr_inodes=99,nosuid,noexec 0 0" > fstab
    mount -T fstab -a; mount -T fstab -a
    stat -c '%a %u %g' mnt; stat -f -c %b mnt; findmnt -no SOURCE,FSTYPE,VFS-OPTIONS mnt | tr -s ' '
    mount -T fstab -o remount,ro,exec,memory=1M mnt; findmnt -no VFS-OPTIONS mnt
    "$0" status --json mnt | grep -o '"limitPages": 256'
    umount mnt; while [ -e swapfs-0/*.swap ]; do sleep 0.1; done`;
  expect(await sandbox.inNamespace(script, CLI)).toEqual({
    status: 0,
    stdout: '750 12 34\n2048\nscratch ext4 rw,nosuid,noexec,relatime\nro,nosuid,relatime\n"limitPages": 256\n',
    stderr: '',
  });
});

rootTest('the library mounts it', async () => {
  const sandbox = new Sandbox();
  const program = `
    const { mount } = await import(process.argv[1]);
    const scratch = await mount('mnt', { fs: 'ext4', size: '8M' });
    fs.writeFileSync('mnt/x', 'hello');
    console.log(fs.readFileSync('mnt/x', 'utf8'), (await scratch.status()).fs);
    await scratch.unmount();`;
  const result = await sandbox.run(
    process.execPath,
    '-e',
    `(async () => { ${program} })()`,
    inProject('dist/index.js'),
  );
  expect([result.stdout, result.stderr, await leftovers(sandbox)]).toEqual(['hello ext4\n', '', '']);
});

rootTest.each([
  ['loop devices', 'mount --bind . /dev'],
  ['mke2fs', 'touch none; mount --bind none "$(readlink -f "$(PATH=$PATH:/sbin command -v mke2fs)")"'],
  ['to write to /sys', 'mount -o remount,bind,ro /sys'],
])('without %s, it fails before anything starts', async (missing, takeAway) => {
  const sandbox = new Sandbox();
  const { status, stderr } = await sandbox.inNamespace(`${takeAway}; "$SWAPFS_NODE" "$0" mount mnt --fs ext4`, CLI);
  expect([status, stderr]).toEqual([1, expect.stringContaining(`--fs ext4 needs ${missing}`)]);
  expect(readdirSync(sandbox.directory).filter((name) => /mnt|swapfs/.test(name))).toEqual([]);
});

rootTest.each(['run --fs ext4 -- true', 'mount mnt --fs ext4 --foreground'])(
  'without root, %s fails and says so',
  async (command) => {
    const { status, stderr } = await asUser(new Sandbox(), NOBODY, `swapfs ${command}`);
    expect([status, stderr]).toEqual([1, expect.stringContaining('--fs ext4 needs root')]);
  },
);

rootTest('a failure before anything is mounted is reported in the foreground too', async () => {
  const { status, stderr } = await new Sandbox().swapfs(
    ...'mount mnt --fs ext4 --swap no/x:8M --foreground'.split(' '),
  );
  expect([status, stderr]).toEqual([1, expect.stringContaining('as a swap file: no such file')]);
});

rootTest('the free room follows the disk, and what fallocate promised outlasts a neighbour that fills it', async () => {
  const script = `swapfs() { "$SWAPFS_NODE" "$0" "$@"; }
    mkdir disk; mount -t tmpfs -o size=56M none disk
    swapfs mount mnt --fs ext4 --swap disk/a:200M --memory 1M --compress off 2> /dev/null
    [ "$(df --output=avail -m mnt | tail -n 1)" -le 57 ]
    fallocate -l 16M mnt/promised; swapfs status mnt > /dev/null
    # Neither 8M of inode tables, which df does not count as used, nor 8M of other data may take the promised blocks.
    seq -f mnt/%g 32768 | xargs touch; sync -f mnt; swapfs status mnt > /dev/null
    dd if=/dev/urandom of=mnt/other bs=1M count=8 iflag=fullblock oflag=direct status=none
    until [ "$(du -m disk/a | cut -f 1)" -ge 31 ]; do sleep 0.1; done
    cat /dev/zero > disk/neighbour 2> /dev/null || true
    mkdir small; mount -t tmpfs -o size=12M none small; swapfs swapon mnt small/b:200M > /dev/null 2>&1
    swapfs swapoff mnt disk/a 2>&1 | grep -o 'what fallocate reserved would not fit'; swapfs swapoff mnt small/b > /dev/null
    head -c 16M /dev/urandom > data; dd if=data of=mnt/promised bs=1M conv=notrunc,fsync status=none
    dd if=mnt/promised iflag=direct bs=1M status=none | cmp - data
    swapfs status --json mnt | grep -o '"lostPages": .*'
    head -c 4M /dev/zero > mnt/more || swapfs umount mnt`;
  const { status, stdout, stderr } = await new Sandbox().inNamespace(script, CLI);
  expect([status, stdout, stderr]).toEqual([
    0,
    'what fallocate reserved would not fit\n"lostPages": 0\n',
    expect.stringContaining('No space left'),
  ]);
});

rootTest('compressed data can outgrow the disk of the swap file while more is being written', async () => {
  const script = `swapfs() { "$SWAPFS_NODE" "$0" "$@"; }
    mkdir disk; mount -t tmpfs -o size=40M none disk
    swapfs mount mnt --fs ext4 --swap disk/a:100M --memory 1M --max-files 99 --compress lz4 2> /dev/null
    for piece in {1..5}; do head -c 12M /dev/zero >> mnt/x; sleep 1.2; sync mnt/x; swapfs status mnt > /dev/null; done
    swapfs status --json mnt | grep -o '"lostPages": .*'; swapfs umount mnt`;
  expect(await new Sandbox().inNamespace(script, CLI)).toEqual({ status: 0, stdout: '"lostPages": 0\n', stderr: '' });
});

cgroupTest('the default pool takes a sixteenth of a memory limit, or a quarter if there is no swap', async () => {
  const sandbox = new Sandbox();
  const script = 'echo $$ > "$1"; for flag in "" --no-swap; do swapfs run --fs ext4 $flag -- true 2>&1; done';
  const output = await sandbox.sh(script, limitedGroup(sandbox, '320M'));
  expect(output.match(/(?<=RAM pool \S+ of )\w+/g)).toEqual(['20M', '80M']);
});
