import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inProject, Sandbox } from './support/sandbox.js';

const ELF_MACHINE_OFFSET = 18;
const EM_AARCH64 = 183;
const COPY = 'cp -r "$1/addon" "$1"/*.mjs .';

test('the addon cross-compiles for arm64 without a warning, under the name that Node looks for there', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh(`${COPY}; CC="aarch64-linux-gnu-gcc -Werror" "$SWAPFS_NODE" build.mjs`, inProject('native-deps'));
  expect(readdirSync(sandbox.path('build'))).toEqual(['swapfs-arm64.node']);
  expect(readFileSync(sandbox.path('build/swapfs-arm64.node')).readUInt16LE(ELF_MACHINE_OFFSET)).toBe(EM_AARCH64);
});

test("the addon compiles on musl without a warning, and with Node's headers laid out as conda-forge's", async () => {
  const sandbox = new Sandbox();
  mkdirSync(sandbox.path('prefix/bin'), { recursive: true });
  const build = `${COPY}; cp "$SWAPFS_NODE" prefix/bin/node; mkdir -p prefix/include/node
    ln -s "\${SWAPFS_NODE%/bin/*}"/include/node/* prefix/include; mv prefix/include/{node_api,js_native_api}*.h prefix/include/node
    CC="musl-gcc -Werror" prefix/bin/node build.mjs
    "/lib/ld-musl-$(uname -m).so.1" --list build/*.node 2>&1 || true`;
  const listing = await sandbox.sh(build, inProject('native-deps'));
  // All that musl's loader cannot find must be what Node provides.
  const prefixes = [...listing.matchAll(/: ([a-zA-Z0-9]*)\w*: symbol not found/g)].map(([, prefix]) => prefix);
  expect([...new Set(prefixes)].sort()).toEqual(['EVP', 'napi', 'uv']);
});
