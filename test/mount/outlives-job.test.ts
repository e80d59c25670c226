import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { cgroupTest, limitedGroup } from '../support/cgroup.js';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, NOBODY } from '../support/users.js';

const CAP_SYS_RESOURCE = 1n << 24n;
const capabilities = BigInt(`0x${/^CapEff:\t(.*)/m.exec(readFileSync('/proc/self/status', 'latin1'))[1]}`);
const DAEMON = '$(grep -om1 \'"pid": [0-9]*\' "$TMPDIR/../.swap/status.json" | cut -d" " -f2)';

cgroupTest("under a memory limit, the OOM killer takes a job's small workers and the files stay", async () => {
  const sandbox = new Sandbox();
  // Each worker holds 8M, far less than the daemon, while it waits to write to a pipe.
  const job = `head -c 24M /dev/urandom > "$TMPDIR/f"; cksum < "$TMPDIR/f" > sum; mkfifo full
    for worker in $(seq 24); do
      dd if=/dev/zero bs=8M count=1 status=none 1<> full & workers="$workers $!"
      dd if=full bs=1M count=1 status=none of=/dev/null
    done
    kill $workers 2> /dev/null; for worker in $workers; do wait $worker; echo $?; done 2> /dev/null > ends
    sort -u ends
    cksum < "$TMPDIR/f" | cmp - sum && echo intact`;
  const script = 'echo $$ > "$1"; swapfs run --quiet --memory 32M -- sh -c "$2"';
  expect(await sandbox.sh(script, limitedGroup(sandbox, '160M'), job)).toBe('137\n143\nintact\n');
});

rootTest.each(['', 'SWAPFS_NO_ADDON=1'])("an ordinary user's command has the highest OOM score (%s)", async (env) => {
  const sandbox = new Sandbox();
  writeFileSync(sandbox.path('job'), `cat /proc/self/oom_score_adj /proc/${DAEMON}/oom_score_adj`);
  const script = `echo 300 > /proc/self/oom_score_adj; ${env} swapfs run --quiet sh ../job`;
  const [command, daemon] = (await asUser(sandbox, NOBODY, script)).stdout.split('\n').map(Number);
  expect(command).toBe(1000);
  expect(daemon).toBeLessThanOrEqual(0);
});

mountTest("a mount's daemon lowers its OOM score as far as it may", async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('(echo 500 > /proc/self/oom_score_adj; swapfs mount mnt --no-swap)');
  const { pid } = await sandbox.status();
  const lowest = capabilities & CAP_SYS_RESOURCE ? '-999\n' : '0\n';
  expect(readFileSync(`/proc/${pid}/oom_score_adj`, 'latin1')).toBe(lowest);
});

mountTest.each(['', '1'])("a job's Node settings reach only the job (SWAPFS_NO_ADDON=%s)", async (noAddon) => {
  const sandbox = new Sandbox();
  writeFileSync(sandbox.path('a hook.cjs'), '');
  Object.assign(sandbox.env, {
    SWAPFS_NO_ADDON: noAddon,
    NODE_OPTIONS: '--require "./a hook.cjs" --max-old-space-size=9000',
    NODE_PATH: 'lib',
    NODE_DEBUG: 'net',
    NODE_V8_COVERAGE: sandbox.path('coverage'),
    UV_THREADPOOL_SIZE: '1',
  });
  const job = `echo "$NODE_PATH"; cd /proc/${DAEMON}; cat cmdline environ | tr '\\0' '\\n' |
    grep -E '^(NODE_|UV_|--max)' | grep -v ^NODE_CHANNEL_`;
  expect(await sandbox.sh('swapfs run --max-files 9000000 -- sh -c "$1"', job)).toBe(
    'lib\n--max-old-space-size=9000\nUV_THREADPOOL_SIZE=16\n',
  );
  // Only `run` itself, which Node starts with these settings, leaves a report.
  expect(readdirSync(sandbox.path('coverage'))).toHaveLength(1);
});
