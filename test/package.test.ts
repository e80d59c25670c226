// The package, installed outside the checkout as users would.
import { expect } from 'vitest';
import { inProject, mountTest, Sandbox } from './support/sandbox.js';

const COPY_SOURCE = `
  mkdir source app; echo '{ "type": "module" }' > app/package.json
  git -C "$1" ls-files -z --cached --others --exclude-standard | tar c -C "$1" --null --ignore-failed-read -T - | tar x -C source
  git() { command git -c user.name=test -c user.email=test@example.invalid -c commit.gpgsign=false "$@"; }
  git init -q source; git -C source add .; git -C source commit -qm source`;
const PACK = 'cd source; npm ci --ignore-scripts --prefer-offline >&2; npm pack --pack-destination .. >&2; cd ..';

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

mountTest.each([
  [
    'a tarball, with install scripts off',
    `${PACK}; cd app; npm install --prefer-offline --ignore-scripts ../swapfs-*.tgz`,
    'direct',
  ],
  ['a git URL', 'url=git+file://$PWD/source; cd app; npm install --prefer-offline "$url"', 'direct'],
  [
    'a git URL, with no compiler',
    'url=git+file://$PWD/source; cd app; CC=false npm install --prefer-offline "$url"',
    'fuse-native',
  ],
])('installs from %s, and mounts', async (_, install, driver) => {
  const sandbox = new Sandbox();
  for (const name of Object.keys(sandbox.env))
    if (/^npm_(?!config_)|^npm_config_local_prefix/.test(name)) delete sandbox.env[name];
  await sandbox.sh(`${COPY_SOURCE}\n${install}`, inProject(''));
  expect(await sandbox.sh(`rm -rf source; ${USE}`)).toBe(`"driver": "${driver}",\nintact: true\n`);
  const typeCheck = 'cd app; echo "$1" > use.ts; "$2" --noEmit --strict --module nodenext --target es2023 use.ts';
  await sandbox.sh(typeCheck, TYPED_USE, inProject('node_modules/.bin/tsc'));
});
