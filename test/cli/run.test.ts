import { expect } from 'vitest';
import { CLI, mountTest, Sandbox } from '../support/sandbox.js';
import { leftovers } from '../support/users.js';

async function running(sandbox, script) {
  const run = sandbox.start(process.execPath, CLI, 'run', '--', 'bash', '-c', `${script}; echo "ready $$"; read -r`);
  await expect.poll(() => run.output.stdout + run.output.stderr).toContain('ready');
  return run;
}

mountTest('passes on the streams and the exit status, and prints one line of peak use', async () => {
  const sandbox = new Sandbox();
  const job =
    'cat; ls -A "$TMPDIR"; findmnt -no FSTYPE -T "$TMPDIR"; head -c 3M /dev/zero > "$TMPDIR/x"; rm "$TMPDIR/x"; exit 7';
  expect(await sandbox.bash('echo input | swapfs run --memory 1M -- sh -c "$1"', job)).toEqual({
    status: 7,
    stdout: 'input\nfuse.swapfs\n',
    stderr: expect.stringMatching(/^swapfs: peak use: files 3M, RAM pool \S+ of 1M, swap [23]\S*M\n$/),
  });
  expect(await sandbox.swapfs('run', '--quiet', 'echo', '--memory', '$(x)')).toEqual({
    status: 0,
    stdout: '--memory $(x)\n',
    stderr: '',
  });
  expect(await sandbox.swapfs('run', '--quiet', '--', 'no-such-program')).toMatchObject({ status: 127 });
  expect(await leftovers(sandbox)).toBe('');
});

mountTest.each([
  ['SIGTERM', 'trap "exit 42" TERM', 42],
  ['SIGHUP', 'true', 129],
])('passes on %s', async (signal, script, status) => {
  const sandbox = new Sandbox();
  const { child, ended } = await running(sandbox, script);
  child.kill(signal);
  expect([await ended, await leftovers(sandbox)]).toEqual([status, '']);
});

mountTest('cleans up when it is killed while the command keeps the mount busy', async () => {
  const sandbox = new Sandbox();
  const { child } = await running(sandbox, 'cd "$TMPDIR"');
  child.kill('SIGKILL');
  await expect.poll(() => leftovers(sandbox)).toBe('');
});

mountTest('several run at once, from the same saved swap file too', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('swapfs config set swap saved:8M');
  const runs = await Promise.all([1, 2, 3].map(() => running(sandbox, 'mkdir "$TMPDIR/mine"')));
  expect([sandbox.mounts.length, await sandbox.sh('ls saved.* | wc -l')]).toEqual([3, '3\n']);
  for (const { child } of runs) child.stdin.end('\n');
  expect(await Promise.all(runs.map(({ ended }) => ended))).toEqual([0, 0, 0]);
  expect(await leftovers(sandbox)).toBe('');
  expect(await sandbox.sh('find . -name "saved*"')).toBe('');
});

mountTest('passes on other descriptors, and none of its own', async () => {
  const sandbox = new Sandbox();
  const output = (runner) =>
    sandbox.sh('$1 sh -ec "echo three >&3; cat <&5; ls /proc/\\$\\$/fd" 3>&1 5< <(echo five)', runner);
  expect(await output('env')).toMatch(/^three\nfive\n/);
  expect(await output('swapfs run --quiet --')).toBe(await output('env'));
  expect(await sandbox.sh('swapfs run -- sh -c \'"$SWAPFS_NODE" "$SWAPFS_CLI" check "$TMPDIR"\'')).toMatch(/^ok/);
});

mountTest('one Ctrl-C reaches the command once, and ends a shell loop around it', async () => {
  const sandbox = new Sandbox();
  sandbox.env.JOB = `let count = 0; console.log('ready'); setInterval(() => {}, 1000);
    process.on('SIGINT', () => count++ || setTimeout(() => {
      console.log('count ' + count); process.removeAllListeners('SIGINT'); process.kill(process.pid, 'SIGINT');
    }, 500));`;
  sandbox.env.SHELL = '/bin/bash';
  const loop =
    'for i in 1 2; do "$SWAPFS_NODE" "$SWAPFS_CLI" run --quiet -- "$SWAPFS_NODE" -e "$JOB"; echo next; break; done';
  const { child, output, ended } = sandbox.start('script', '-qec', loop, '/dev/null');
  await expect.poll(() => output.stdout).toContain('ready');
  child.stdin.write('\x03');
  await ended;
  expect(output.stdout).toMatch(/count 1\s*$/);
  expect(await leftovers(sandbox)).toBe('');
});

mountTest('cleans up after a daemon that was killed, and does not exit with 0', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('swapfs config set swap saved:8M');
  const { child, ended } = await running(
    sandbox,
    'kill -9 "$(grep -m1 pid "$TMPDIR/../.swap/status.json" | tr -dc 0-9)"',
  );
  child.stdin.end('\n');
  expect([await ended, await leftovers(sandbox), await sandbox.sh('find . -name "saved*"')]).toEqual([1, '', '']);
});

mountTest('says that the mount lost data, even when quiet, and does not exit with 0', async () => {
  const job =
    'cd "$TMPDIR"; head -c 1M /dev/urandom > x; truncate -s 0 "$0"; dd if=x iflag=direct bs=4K of=/dev/null; true';
  const sandbox = new Sandbox();
  const flags = ['--quiet', '--memory', '0', '--swap', 'swap:4M'];
  const { status, stderr } = await sandbox.swapfs('run', ...flags, '--', 'sh', '-c', job, sandbox.path('swap'));
  expect([status, stderr]).toEqual([1, expect.stringMatching(/the mount lost \w+ of data that it had accepted; see /)]);
});
