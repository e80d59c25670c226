import { expect, test } from 'vitest';
import { packageNames } from '../../src/host/packages.js';
import { inProject, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, leftovers, NOBODY } from '../support/users.js';

rootTest('doctor passes run --at for an ordinary user who has a run going', async () => {
  const sandbox = new Sandbox();
  const script = 'swapfs run --quiet -- "$SWAPFS_NODE" "$SWAPFS_CLI" doctor | grep -e "run --at"';
  expect((await asUser(sandbox, NOBODY, script)).stdout).toMatch(/^ok +run --at/);
  expect(await leftovers(sandbox)).toBe('');
});

rootTest('where node has file capabilities, --at works, and the command gets none of them', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('cp "$SWAPFS_NODE" capable-node; setcap cap_net_bind_service=ep capable-node');
  sandbox.env.SWAPFS_NODE = sandbox.path('capable-node');
  const script = `"$SWAPFS_NODE" -p 'fs.readFileSync("/proc/self/status", "utf8")' | grep CapEff
    swapfs run --quiet --at d -- sh -c 'findmnt -no FSTYPE d; grep CapEff /proc/self/status; cat /proc/$$/oom_score_adj'
    swapfs doctor | grep -o "^ok  *run --at"`;
  expect(await asUser(sandbox, NOBODY, script)).toEqual({
    status: 0,
    stdout: expect.stringMatching(/^CapEff:\t0+400\nfuse.swapfs\nCapEff:\t0+\n1000\nok +run --at\n$/),
    stderr: '',
  });
});

rootTest('doctor says whether --fs ext4 can be used', async () => {
  const sandbox = new Sandbox();
  expect(await sandbox.sh('swapfs doctor')).toMatch(/^ok +--fs ext4 .*mke2fs$/m);
  expect((await asUser(sandbox, NOBODY, 'swapfs doctor')).stdout).toMatch(/^note +--fs ext4 .*needs root/m);
});

test('a package is named for each package manager', () => {
  expect(packageNames('lz4')).toBe('liblz4-1 (apt, zypper), lz4-libs (dnf, apk) or lz4 (pacman)');
  expect(packageNames('fuse3')).toBe('fuse3 (apt, dnf, apk, pacman, zypper)');
});

test.each([
  ['mount', 1, 'fuse3 util-linux', 'fuse3 flock', 'fuse3 util-linux'],
  ['build', 0, 'gcc libc6-dev', 'gcc musl-dev', 'gcc'],
])('without apt-get, the packages for %s are named for each package manager', async (purpose, status, ...names) => {
  const sandbox = new Sandbox();
  // The script also looks in the sbin directories, which a merged /usr may fill with every program.
  const script = `mkdir bin; ln -s $(command -v awk dirname uname) bin; mkdir native-deps; cp "$1/packages.txt" native-deps
    sed 's|:/usr/sbin:/sbin||; s|has mke2fs|true|' "$1/install-packages.sh" > native-deps/install-packages.sh
    CC= PATH=$PWD/bin /bin/sh native-deps/install-packages.sh "$2"`;
  const [apt, apk, pacman] = names;
  const lines = `  apt install ${apt}\n  dnf install .+\n  apk add ${apk}\n  pacman -S ${pacman}\n  zypper install .+\n`;
  expect(await sandbox.bash(script, inProject('native-deps'), purpose)).toMatchObject({
    status,
    stderr: expect.stringMatching(lines),
  });
});
