// Each test runs in a namespace whose mounts are private, so that an unmount does not propagate.
import { expect } from 'vitest';
import { DRIVERS, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, NOBODY } from '../support/users.js';

/** `start COMMAND...` starts a shell under COMMAND, and `ask LINE` has it run a line and prints the answer. */
const PRELUDE = `
  start() { coproc "$@" sh; ask 'echo started' > /dev/null; }
  ask() { echo "$1" >&"\${COPROC[1]}"; read -r answer <&"\${COPROC[0]}"; echo "$answer"; }
  up() { swapfs mount mnt --swap swap:8M --memory 1M "$@"; echo kept > mnt/f; }
  ended() { timeout 60 sh -c 'while ! flock -n swap true; do sleep 0.05; done'; }
`;

const outcomeOf = (uid, script) => asUser(new Sandbox(), uid, PRELUDE + script);
const printed = (stdout) => ({ status: 0, stdout, stderr: '' });

rootTest.each([
  [0, DRIVERS[0]],
  [NOBODY, DRIVERS[0]],
  [NOBODY, DRIVERS[1]],
])('a run --at job of uid %i sees another mount, but does not keep its daemon alive (%s)', async (uid, driver) => {
  const script = `up --driver ${driver}; start swapfs run --quiet --at at --
    ask 'echo own > at/f; cat mnt/f'; swapfs umount mnt; up; cat mnt/f; ask 'cat at/f'`;
  expect(await outcomeOf(uid, script)).toEqual(printed('kept\nkept\nown\n'));
});

rootTest.each(['swapfs run --quiet --at at --', 'unshare -rm'])('nor does %s keep an ext4 mount', async (job) => {
  const script = `ext4() { swapfs mount mnt --fs ext4 --swap swap:128M --memory 32M; echo kept > mnt/f; }
    ext4; start ${job}; ask 'cat mnt/f'; swapfs umount mnt; ext4; cat mnt/f; swapfs umount mnt; ask 'echo alive'`;
  expect(await outcomeOf(0, script)).toEqual(printed('kept\nkept\nalive\n'));
});

rootTest('umount(8) ends a daemon too, once the last user of a copy or of a lazy unmount has gone', async () => {
  const script = `up; start unshare -m; ask 'cd mnt; echo inside'; exec 7< mnt/f; umount -l mnt
    sleep 0.5; ask 'cat f; cd /'; sleep 1; cat <&7; exec 7<&-; ended`;
  expect(await outcomeOf(0, script)).toEqual(printed('inside\nkept\nkept\n'));
});

rootTest("a container's mount keeps the daemon alive, even at the same path", async () => {
  const script = `up; mkdir root; mount -t tmpfs none root; mkdir -p "root$PWD/mnt"; cp "$(command -v busybox)" root
    start unshare -m sh -c 'mount --bind mnt "root$PWD/mnt"; cd root; pivot_root . .; /busybox umount -l .; exec /busybox sh'
    umount mnt; sleep 1; ask "read -r text < $PWD/mnt/f; echo \\$text"`;
  expect(await outcomeOf(0, script)).toEqual(printed('kept\n'));
});

rootTest('neither a bind mount in another namespace nor an unmount there ends the mount', async () => {
  const script = `up; mkdir other; start unshare -m; unshare -m umount mnt; sleep 0.5; cat mnt/f
    ask 'mount --bind mnt other; echo bound'; umount mnt; sleep 1; ask 'cat other/f'`;
  expect(await outcomeOf(0, script)).toEqual(printed('kept\nbound\nkept\n'));
});
