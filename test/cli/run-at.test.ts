import { existsSync } from 'node:fs';
import { expect } from 'vitest';
import { CLI, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, leftovers, NOBODY } from '../support/users.js';

mountTest('each --at directory is empty scratch space of one mount, which nobody else sees', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('mkdir old; touch old/kept; ln -s old link');
  const job = `ls -A old "a b/new" | tr -d '\\n'; echo; touch old/x "a b/new/y"; stat -c %d old "a b/new" "$TMPDIR" | uniq | wc -l
    findmnt -no FSTYPE old; echo ready; read -r; exit 3`;
  const at = ['--at', 'link', '--at', 'a b/new', '--at', 'old/'];
  const { child, output, ended } = sandbox.start(process.execPath, CLI, 'run', '--quiet', ...at, 'bash', '-c', job);
  await expect.poll(() => output.stdout + output.stderr).toContain('ready');
  expect(output).toEqual({ stdout: 'a b/new:old:\n1\nfuse.swapfs\nready\n', stderr: '' });
  expect(await sandbox.sh('find old "a b/new" -mindepth 1')).toBe('old/kept\n');
  child.stdin.end('\n');
  expect([await ended, await leftovers(sandbox)]).toEqual([3, '']);
});

mountTest('TMPDIR, TMP and TEMP lead to scratch space, even when --at hides the mount', async () => {
  const sandbox = new Sandbox();
  const job = 'echo "$TMPDIR $TMP $TEMP"; findmnt -no FSTYPE -T "$TMPDIR"; ls -A "$TMPDIR"';
  const seen = (directory) => sandbox.sh('cd /; swapfs run --at "$1" -- sh -c "$2"', directory, job);
  for (const directory of ['/tmp', sandbox.directory])
    expect(await seen(directory)).toBe(`${directory} ${directory} ${directory}\nfuse.swapfs\n`);
  const inside = 'mkdir d; swapfs run --at d -- "$SWAPFS_NODE" "$SWAPFS_CLI" check d';
  expect(await sandbox.sh(inside)).toMatch(/^ok/);
});

mountTest('--at may name the working directory, its parent, and a directory in another', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('mkdir -p a/b; touch a/b/source');
  expect(await sandbox.sh('cd a/b; swapfs run --at . -- sh -c "ls; touch x"')).toBe('');
  expect(await sandbox.sh('swapfs run --at a/c/d --at a -- find a')).toBe('a\na/c\na/c/d\n');
  expect(
    await sandbox.bash('cd a/b; swapfs run --at .. --at out -- sh -c \'touch out/x; ls . "$0/out"\' "$PWD"'),
  ).toEqual({
    status: 0,
    stdout: `.:\nout\nsource\n\n${sandbox.path('a/b/out')}:\nx\n`,
    stderr: expect.stringContaining('hides the working directory'),
  });
  expect(await sandbox.sh('find a | sort')).toBe('a\na/b\na/b/out\na/b/source\n');
});

mountTest('signals, descriptors and the exit status are as in a plain run', async () => {
  const sandbox = new Sandbox();
  const job = 'cat <&5; ls /proc/$$/fd; grep -E "^Sig(Blk|Ign)" /proc/self/status; kill -HUP $$';
  const outcome = (flags) => sandbox.bash('swapfs run --quiet $1 -- sh -c "$2" 5< <(echo five)', flags, job);
  expect(await outcome('--at d')).toEqual({ ...(await outcome('')), status: 129 });
  expect(await sandbox.swapfs('run', '--at', 'd', 'no-such-program')).toMatchObject({ status: 127 });
});

mountTest.each([
  ['file', 1, 'not a directory'],
  ['/', 1, 'root directory'],
  ['', 2, 'empty string'],
])('--at %j is refused', async (directory, status, words) => {
  const sandbox = new Sandbox();
  await sandbox.sh('touch file');
  const result = await sandbox.swapfs('run', '--at', directory, 'echo', 'ran');
  expect(result).toEqual({ status, stdout: '', stderr: expect.stringContaining(words) });
});

rootTest('an ordinary user keeps their uid and gains no capability', async () => {
  const sandbox = new Sandbox();
  const script = `
    look='id -u; id -g; grep ^Cap /proc/self/status'; sh -c "$look" > outside
    swapfs run --quiet --at /tmp --at build -- sh -ec "$look; touch /tmp/x build/y" | diff outside -
    swapfs run --quiet --at /tmp -- findmnt -no FSTYPE -T /tmp | tail -1; ls build; swapfs doctor | grep -e --at`;
  expect(await asUser(sandbox, NOBODY, script)).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^fuse.swapfs\nok +run --at +user namespaces are open\n$/),
    stderr: '',
  });
});

rootTest('where user namespaces are closed, the command is not run and doctor says why', async () => {
  const sandbox = new Sandbox();
  // The limits are those of the test's own namespace.
  const script = `
    unshare -cm --keep-caps bash -c '
      echo 0 > /proc/sys/user/max_user_namespaces; echo 0 > /proc/sys/user/max_mnt_namespaces
      swapfs run --at new -- echo ran; echo "status $?"; swapfs doctor | grep -e "run --at"'`;
  expect(await asUser(sandbox, NOBODY, script)).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^status 1\nnote +run --at .*user namespaces are closed/),
    stderr: expect.stringMatching(/^swapfs: --at needs a user namespace.*closed[^\n]*\n$/),
  });
  expect([existsSync(sandbox.path('home/new')), await leftovers(sandbox)]).toEqual([false, '']);
});
