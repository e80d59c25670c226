// The package, installed outside the checkout as users would.
import { existsSync } from 'node:fs';
import { expect } from 'vitest';
import { Plugin } from './support/plugin.js';
import { setUpPodman } from './support/podman.js';
import { inProject, mountTest, rootTest, Sandbox } from './support/sandbox.js';

const COPY_SOURCE = `
  mkdir source app; echo '{ "type": "module" }' > app/package.json
  git -C "$1" ls-files -z --cached --others --exclude-standard | tar c -C "$1" --null --ignore-failed-read -T - | tar x -C source
  git() { command git -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false "$@"; }
  git init -q source; git -C source add .; git -C source commit -qm source`;
const PACK = 'cd source; npm pack --prefer-offline --pack-destination .. >&2; cd ..';

const USE = `
  installed=app/node_modules/.bin/swapfs
  $installed mount mnt --memory 64K --swap a:2M; head -c 1M /dev/urandom > data; cp data mnt/x
  echo drop > mnt/.swap/ctl; cmp data mnt/x; grep -o '"driver": .*' mnt/.swap/status.json; $installed umount mnt
  cp app/node_modules/swapfs/examples/mount.mjs app; TMPDIR=$PWD "$SWAPFS_NODE" app/mount.mjs | tail -n 1`;

const TYPED_USE = `
  import { createSwapSystem, mount, type Status } from 'swapfs';
  export const status: Status = await (await mount('x', { memory: '1M', swap: false })).status();
  // @ts-expect-error: the types must be real ones, which refuse this.
  await createSwapSystem({ memory: true });`;

/** fuse-native's install step finds no binding that it can load, as without a system libfuse 2, and cannot build one. */
const FUSE_NATIVE_FAILS = 'npm_config_arch=none npm_config_nodedir=/nonexistent';

/** A sandbox in which `install` has run on a fresh clone, which is then deleted. */
async function installed(install) {
  const sandbox = new Sandbox();
  for (const name of Object.keys(sandbox.env))
    if (/^npm_(?!config_)|^npm_config_local_prefix/.test(name)) delete sandbox.env[name];
  // npm 12 refuses git URLs by default.
  sandbox.env.npm_config_allow_git = 'all';
  await sandbox.sh(`${COPY_SOURCE}\n(${install}); rm -rf source`, inProject(''));
  return sandbox;
}

mountTest.each([
  [
    'a tarball, with install scripts off',
    `${PACK}; cd app; npm install --prefer-offline --ignore-scripts ../swapfs-*.tgz`,
    'direct',
  ],
  ['a git URL', 'url=git+file://$PWD/source; cd app; npm install --prefer-offline "$url"', 'direct'],
  [
    'a git URL, with no compiler for the addon or for fuse-native',
    `url=git+file://$PWD/source; cd app; CC=false ${FUSE_NATIVE_FAILS} npm install --prefer-offline "$url"
     test ! -e node_modules/fuse-native`,
    'fuse-native',
  ],
])('installs from %s, and mounts', async (_, install, driver) => {
  const sandbox = await installed(install);
  expect(await sandbox.sh(USE)).toBe(`"driver": "${driver}",\nintact: true\n`);
  const typeCheck = 'cd app; echo "$1" > use.ts; "$2" --noEmit --strict --module nodenext --target es2023 use.ts';
  await sandbox.sh(typeCheck, TYPED_USE, inProject('node_modules/.bin/tsc'));
});

rootTest('installs globally from a git URL, and gives a private /tmp and container volumes', async () => {
  const sandbox = await installed(
    'npm install --global --prefix "$PWD/global" --prefer-offline "git+file://$PWD/source"',
  );
  const swapfs = sandbox.path('global/bin/swapfs');
  expect(existsSync(sandbox.path('global/lib/node_modules/swapfs/node_modules/typescript'))).toBe(false);

  const look = 'ls -A /tmp; findmnt -no FSTYPE /tmp | tail -n 1';
  expect(await sandbox.sh('"$1" run --at /tmp -- sh -ec "$2"', swapfs, look)).toBe('fuse.swapfs\n');

  const plugin = await new Plugin(sandbox, swapfs).start();
  const container = await setUpPodman(sandbox, plugin.socket);
  await sandbox.sh('podman volume create --driver swapfs -o size=20G -o memory=256M scratch');
  expect(await container('-v scratch:/scratch', 'echo kept > /scratch/x')).toMatchObject({ status: 0 });
  expect(await sandbox.sh('cat "$1/data/x"; podman volume rm scratch', plugin.mountPoint('scratch'))).toBe(
    'kept\nscratch\n',
  );
});
