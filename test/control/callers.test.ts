import { describe, expect, test } from 'vitest';
import { CallerGate } from '../../src/control/caller-gate.js';
import { DRIVERS, rootTest, Sandbox } from '../support/sandbox.js';

const GONE = 2 ** 22 + 1;

test.each([
  ['this process', process.pid, process.pid, 'permitted'],
  ['a writer outside the process namespace', process.pid, 0, 'EPERM'],
  ['a writer that has gone', process.pid, GONE, 'EPERM'],
  ["an unknown opener, whose writer's id is now a trusted process's", 0, process.pid, 'EPERM'],
  ['an unnamed caller who is not seen to hold the file', undefined, undefined, 'EPERM'],
])('the verdict on %s', async (_, opener, writer, verdict) => {
  const permit = new CallerGate('/no/mount', 'ctl').admit(opener).permitFor(writer);
  expect(
    await permit('do it').then(
      () => 'permitted',
      ({ code }) => code,
    ),
  ).toBe(verdict);
});

/** Each runs a command with another root directory, in which the sandbox has its usual path. */
const PRELUDE = `
  swapfs() { "$SWAPFS_NODE" "$SWAPFS_CLI" "$@"; }
  swapfs mount mnt --driver "$0" --memory 1M --size 8M --swap a:4M --swap b:8M --max-files 100
  mkdir jail; mount --rbind / jail
  chrooted() { chroot jail env -C "$PWD" "$@"; }
  pivoted() { unshare -mpf bash -c 'cd jail; pivot_root . .; exec env -C "$0" "$@"' "$PWD" "$@"; }
  budgets() { grep -E '^(memory_limit_pages|capacity_total_pages|swap_total_slots|files_limit) ' mnt/.swap/stats | xargs; }
  tell='echo "$0" 2> /dev/null > mnt/.swap/ctl && echo done || head -n 1 mnt/.swap/ctl | cut -d: -f2'`;
const UNCHANGED = 'memory_limit_pages 256 swap_total_slots 3072 capacity_total_pages 2048 files_limit 100';

describe.each(DRIVERS)('%s', (driver) => {
  async function linesOf(script, ...args) {
    const { status, stdout, stderr } = await new Sandbox().inNamespace(`${PRELUDE}\n${script}`, driver, ...args);
    expect(status, stderr).toBe(0);
    return stdout.trim().split(/\s*\n\s*/);
  }

  rootTest.each(['chrooted', 'pivoted'])('a %s caller can neither touch a path nor raise a budget', async (inside) => {
    const script = `
      for line in "swapon $PWD/new:1M" "swapoff $PWD/a" 'memory 2M' 'size 9M'; do $1 bash -c "$tell" "$line"; done
      for call in '"swapon","input":{"spec":{"path":"'$PWD'/new","slotCount":9,"priority":0}}' \\
          '"swapoff","input":{"path":"'$PWD'/a"}' '"reconfigure","input":{"maxFiles":101}' \\
          '"reconfigure","input":{"poolPages":"999x"}'; do
        $1 bash -c 'exec 3<> mnt/.swap/.rpc; echo "$0" >&3; while read -r line <&3; do last=$line; done; echo "$last"' \\
          "{\\"call\\":$call}" | grep -oE 'E[A-Z]+'
      done
      budgets; test ! -e new
      for line in drop trim 'memory 512K' 'size 4M'; do $1 bash -c "$tell" "$line"; done
      for line in "swapon $PWD/new:1M" 'memory 2M' 'size 9M'; do bash -c "$tell" "$line"; done`;
    const refusals = [...Array(7).fill('EPERM'), 'EINVAL'];
    expect(await linesOf(script, inside)).toEqual([...refusals, UNCHANGED, ...Array(7).fill('done')]);
  });

  rootTest('a descriptor that is passed on carries no right, in either direction', async () => {
    const script = `
      chrooted bash -c 'echo memory 2M >&3 || echo refused' 3> mnt/.swap/ctl 2> /dev/null
      chrooted bash -c 'exec 3> mnt/.swap/ctl; exec nsenter --root=/proc/1/root bash -c "echo memory 2M >&3"' \\
        2> /dev/null || echo refused
      budgets`;
    // fuse-native cannot tell who opened the file, only who holds it. In the second case that is a trusted process.
    const lines = await linesOf(script);
    if (driver === 'direct') expect(lines).toEqual(['refused', 'refused', UNCHANGED]);
    else expect(lines[0]).toBe('refused');
  });

  rootTest('a call whose writer closes the file at once does not pass along with a trusted holder', async () => {
    const script = `
      sleep 60 3< mnt/.swap/.rpc &
      chrooted bash -c 'echo "$0" > mnt/.swap/.rpc' '{"call":"swapon","input":{"spec":{"path":"'$PWD'/new","slotCount":9,"priority":0}}}'
      sleep 1; budgets; test ! -e new; kill $!`;
    expect(await linesOf(script)).toEqual([UNCHANGED]);
  });

  rootTest('a caller with the file under another name does not pass along with a trusted holder', async () => {
    const script = `
      touch alias; mount --bind mnt/.swap/ctl "jail$PWD/alias"
      sleep 60 3< mnt/.swap/ctl &
      chrooted bash -c 'echo memory 2M > alias || echo refused' 2> /dev/null
      budgets; bash -c "$tell" 'memory 2M' > /dev/null; kill $!`;
    expect(await linesOf(script)).toEqual(['refused', UNCHANGED]);
  });
});
