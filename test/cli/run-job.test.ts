import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { CLI, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, leftovers, NOBODY, UNKNOWN_UID } from '../support/users.js';

const STATUS = 'cat "$TMPDIR/../.swap/status.json"';
const childrenOf = (pid) => readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').trim().split(' ');
const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
// Left out: SIGKILL, those that stop a process, and the two that the C library keeps for itself.
const CATCHABLE = range(1, 64).filter((signal) => ![9, 19, 20, 21, 22, 32, 33].includes(signal));

mountTest('the mount outlasts the command, whatever signal every process of the job gets', async () => {
  const sandbox = new Sandbox();
  const job = `trap : "$@"; echo kept > "$TMPDIR/f"; echo ready; until read -r; do :; done; cat "$TMPDIR/f"`;
  const { child, output, ended } = sandbox.start(
    process.execPath,
    CLI,
    'run',
    '--quiet',
    'bash',
    '-c',
    job,
    'job',
    ...CATCHABLE,
  );
  await expect.poll(() => output.stdout).toContain('ready');
  const processes = [child.pid, ...childrenOf(child.pid)];
  expect(processes).toHaveLength(3);
  await sandbox.sh(
    'for signal in $1; do kill -n "$signal" $2; done; sleep 0.3',
    CATCHABLE.join(' '),
    processes.join(' '),
  );
  child.stdin.end('\n');
  expect([await ended, output, await leftovers(sandbox)]).toEqual([0, { stdout: 'ready\nkept\n', stderr: '' }, '']);
});

mountTest.each([10, 24, 40])('signal %i is passed on, and shows in the exit status', async (signal) => {
  const sandbox = new Sandbox();
  const job = 'ulimit -c 0; kill -n "$0" $PPID; exec sleep 60';
  expect(await sandbox.swapfs('run', '--quiet', 'bash', '-c', job, signal)).toMatchObject({ status: 128 + signal });
});

mountTest('without the addon, a run passes on descriptors, signals and the status', async () => {
  const sandbox = new Sandbox();
  sandbox.env.SWAPFS_NO_ADDON = '1';
  const script = 'swapfs run -- bash -c "cat <&5; kill \\$PPID; exec sleep 60" 5< <(echo five)';
  expect(await sandbox.bash(script)).toMatchObject({ status: 143, stdout: 'five\n' });
  expect(await sandbox.swapfs('run', 'no-such-program')).toMatchObject({ status: 127 });
  expect((await sandbox.swapfs('run', '--at', 'd', 'true')).stderr).toContain('--at needs the addon');
  expect(await leftovers(sandbox)).toBe('');
});

mountTest("a run has a job's defaults, and saved settings and flags win over them", async () => {
  const sandbox = new Sandbox();
  const status = async (job, flags = '') =>
    JSON.parse(await sandbox.sh('swapfs run $2 -- sh -ec "$1"', `${job}; ${STATUS}`, flags));
  expect(await status('truncate -s 100G "$TMPDIR/sparse"; head -c 4M /dev/urandom > "$TMPDIR/f"')).toMatchObject({
    options: { overcommit: true, pageOut: 'pressure', compress: 'auto' },
    counters: { pageOuts: 0 },
  });
  await sandbox.sh('swapfs config set page-out close');
  expect((await status('true', '--no-overcommit')).options).toMatchObject({ overcommit: false, pageOut: 'close' });
});

mountTest('the default swap file fits ulimit -f', async () => {
  const sandbox = new Sandbox();
  const slots = async (kib, flags = '') =>
    JSON.parse(await sandbox.sh('ulimit -f "$1"; swapfs run $3 -- sh -c "$2"', kib, STATUS, flags)).swap.totalSlots;
  expect([await slots(1024), await slots(1024, '--size 1G'), await slots(4)]).toEqual([255, 255, 0]);
});

rootTest('under --allow-other a job may drop privileges, and swap files and logs stay private', async () => {
  const sandbox = new Sandbox();
  const job = 'mktemp > /dev/null; touch d/x; ! ls "$SWAPFS_DIR/swapfs-0" 2> /dev/null; id -u';
  const script = 'swapfs run --allow-other --at d -- setpriv --reuid "$1" --regid "$1" --clear-groups sh -ec "$2"';
  expect(await sandbox.sh(script, NOBODY, job)).toBe(`${NOBODY}\n`);
  expect(await leftovers(sandbox)).toBe('');
});

rootTest('root needs no fusermount', async () => {
  const sandbox = new Sandbox();
  const script =
    'export PATH=/nowhere; swapfs mount mnt; echo x > mnt/f; swapfs umount mnt; swapfs run /bin/true; swapfs doctor';
  expect(await sandbox.sh(script)).toMatch(/ok +fusermount +not needed/);
  expect(await leftovers(sandbox)).toBe('');
});

rootTest('in a user namespace, a uid with no passwd entry mounts, also after real root has', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('swapfs run true');
  const script = `
    run='swapfs run --quiet --at d -- findmnt -no FSTYPE d'
    unshare -r bash -c "$run"; unshare -r unshare -r bash -c "$run"; unshare -cm --keep-caps bash -c "$run"
    unshare -rm bash -ec 'swapfs mount mnt; echo hello > mnt/f; cat mnt/f; swapfs umount mnt'`;
  expect(await asUser(sandbox, UNKNOWN_UID, script)).toEqual({
    status: 0,
    stdout: `${'fuse.swapfs\n'.repeat(3)}hello\n`,
    stderr: '',
  });
});

mountTest('the last line says how much swap the data took', async () => {
  const job = 'seq 1000000 > "$TMPDIR/f"';
  const { stderr } = await new Sandbox().swapfs('run', '--memory', '1M', '--compress', 'zstd', 'sh', '-c', job);
  expect(stderr).toMatch(/^swapfs: peak use: .*, swap \S+ for [56]\S*M of data\n$/);
});

mountTest.each([
  ['--size 2M', /^swapfs: peak use: .*lack of room: its capacity is 2M \(raise it with --size\); see \S+\.log\n$/],
  ['--quiet --no-swap --memory 1M', /^swapfs: the mount refused .* capacity is 1M \(raise --memory/],
  ['--max-files 2', /lack of room: it takes 2 files \(raise that with --max-files\)/],
])('the last line of a run with %s names a refusal and the flag that helps', async (flags, line) => {
  const job = 'exec 2> /dev/null; head -c 3M /dev/urandom > "$TMPDIR/f"';
  expect((await new Sandbox().swapfs('run', ...flags.split(' '), 'sh', '-c', job)).stderr).toMatch(line);
});
