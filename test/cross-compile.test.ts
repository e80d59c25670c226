import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inProject, Sandbox } from './support/sandbox.js';

const ELF_MACHINE_OFFSET = 18;
const EM_AARCH64 = 183;

test('the addon cross-compiles for arm64 without a warning, under the name that Node looks for there', async () => {
  const sandbox = new Sandbox();
  const build = 'cp -r "$1/addon" "$1/build.mjs" .; CC="aarch64-linux-gnu-gcc -Werror" "$SWAPFS_NODE" build.mjs';
  await sandbox.sh(build, inProject('native-deps'));
  expect(readdirSync(sandbox.path('build'))).toEqual(['swapfs-arm64.node']);
  expect(readFileSync(sandbox.path('build/swapfs-arm64.node')).readUInt16LE(ELF_MACHINE_OFFSET)).toBe(EM_AARCH64);
});
