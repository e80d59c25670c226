import { expect, test } from 'vitest';
import { parseOptionString } from '../../src/options/option-string.js';
import { mostFittingFiles } from '../../src/state/file-limits.js';
import { CLI, rootTest, Sandbox } from '../support/sandbox.js';

test.each([
  ['huge=within_size,inode64,mpol=bind:0-3,5,7,size=1G', { size: '1G' }],
  ['nr_blocks=2k', { size: String(8 << 20) }],
  ['nr_blocks=0,size=0%', {}],
  ['size=100', { size: '4096' }],
  ['size=0x10k', { size: '16k' }],
  ['noswap', { swap: false }],
  ['nr_inodes=1G', { maxFiles: mostFittingFiles() }],
])("tmpfs's %s is taken", (text, meaning) => {
  expect(parseOptionString(text)).toEqual({ flags: [], ...meaning });
});

test.each(['quota', 'usrquota', 'grpquota', 'usrquota_block_hardlimit=1G', 'grpquota_inode_hardlimit=9'])(
  '%s is refused by name',
  (option) => expect(() => parseOptionString(option)).toThrow(`-o ${option.split('=')[0]}: swapfs has no quotas`),
);

const PRELUDE = 'swapfs() { "$SWAPFS_NODE" "$0" "$@"; }; mkdir mnt';

rootTest.each(['native', 'ext4'])(
  '%s covers a tmpfs, warns that it is private, and refuses a second mount',
  async (fs) => {
    const script = `${PRELUDE}; mount -t tmpfs none mnt
    swapfs mount mnt --fs "$1" --size 8M; ! swapfs mount mnt; stat -f -c %b mnt
    swapfs umount mnt; stat -f -c %T mnt
    swapfs mount mnt --fs "$1" --size 8M --allow-other; swapfs umount mnt`;
    const { status, stdout, stderr } = await new Sandbox().inNamespace(script, CLI, fs);
    expect([status, stdout]).toEqual([0, '2048\ntmpfs\n']);
    expect(stderr).toMatch(
      /^.*everyone could write .* --allow-other, or mode=1777 .*\n.*is already mounted \(swapfs\).*\n$/,
    );
  },
);

rootTest.each(['native', 'ext4'])('%s covers its own default swap file and log, even after a crash', async (fs) => {
  const script = `${PRELUDE}; export SWAPFS_DIR=$PWD/mnt
    field() { swapfs status --json mnt | sed -n "s/^  \\"$1\\": \\"*\\([^\\",]*\\).*/\\1/p"; }
    swapfs mount mnt --fs "$1" --size 16M --memory 1M
    pid=$(field pid); kill -9 $pid; while [ -e /proc/$pid/fd/0 ]; do sleep 0.1; done
    swapfs mount mnt --fs "$1" --size 16M --memory 1M
    head -c 8M /dev/urandom | tee data > mnt/x; sync -f mnt; swapfs ctl mnt drop > /dev/null
    dd if=mnt/x iflag=direct bs=1M status=none | cmp - data
    [ "$1" = ext4 ] || swapfs ctl mnt size 32M
    cat "$(field log)"; ls -A mnt; swapfs umount mnt; find mnt -type f`;
  const { status, stdout, stderr } = await new Sandbox().inNamespace(script, CLI, fs);
  expect([status, stdout], stderr).toEqual([0, fs === 'ext4' ? 'x\n' : 'the capacity is 32M\nx\n']);
});

rootTest.each(['/', '/proc', '/dev', '/sys/fs'])('%s, which the daemon needs, cannot be covered', async (path) => {
  const { status, stderr } = await new Sandbox().inNamespace('"$SWAPFS_NODE" "$0" mount "$1"', CLI, path);
  expect([status, stderr]).toEqual([1, `swapfs: the daemon itself needs ${path}; name another directory\n`]);
});
