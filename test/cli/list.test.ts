import { expect } from 'vitest';
import { rootTest, Sandbox } from '../support/sandbox.js';

/** In a namespace of its own, a script sees no other test's mounts. */
async function alone(sandbox, script) {
  const result = await sandbox.inNamespace(`swapfs() { "$SWAPFS_NODE" "$SWAPFS_CLI" "$@"; }\n${script}`);
  expect(result.status, result.stderr).toBe(0);
  return result;
}

rootTest('status and top need no directory while there is exactly one mount', async () => {
  const sandbox = new Sandbox();
  const { stdout, stderr } = await alone(
    sandbox,
    `swapfs list --json; swapfs status || echo "status $?"
    swapfs mount one --no-swap; swapfs status | head -n 1; swapfs top --interval 0.01 | head -n 1
    swapfs mount two --no-swap; swapfs top || echo "status $?"`,
  );
  expect(stdout).toMatch(/^\[\]\nstatus 1\n(\S+\/one {2}direct driver.*\n){2}status 1\n$/);
  expect(stderr).toMatch(/there is no swapfs mount\n.*there are 2 swapfs mounts/);
});

rootTest('list shows every mount, and waits neither for a stuck nor for a dead one', async () => {
  const sandbox = new Sandbox();
  const { stdout, stderr } = await alone(
    sandbox,
    `for name in 'a b' dead stuck; do swapfs mount "$name" --no-swap --size 4M; done
    head -c 1M /dev/zero > 'a b/x'
    pid() { grep -oP '"pid": \\K\\d+' "$1/.swap/status.json"; }
    kill -KILL "$(pid dead)"; kill -STOP "$(pid stuck)"
    export SWAPFS_TIMEOUT=2
    swapfs list --json > list.json & swapfs list; wait $!`,
  );
  expect(stdout).toMatch(/\n +4M +1M +1M +0 +\d+ +ok +\S+\/a\\040b\n[ -]+dead +\S+\/dead\n[ -]+stuck +\S+\/stuck\n$/);
  expect(stderr).toMatch(/has died.*\n.*has not answered/);
  expect(JSON.parse(await sandbox.sh('cat list.json'))).toMatchObject([
    { mountPoint: sandbox.path('a b'), state: 'ok', sizeBytes: 4 << 20, usedBytes: 1 << 20, status: { version: 1 } },
    { state: 'dead', sizeBytes: null, status: null },
    { state: 'stuck', sizeBytes: null, status: null },
  ]);
});
