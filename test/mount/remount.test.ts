import { expect } from 'vitest';
import { CLI, rootTest, Sandbox } from '../support/sandbox.js';

// mount(8) looks for swapfs on the system's path, so the namespace gets a directory of its own there.
const PRELUDE = `
  mkdir mnt bin; ln -s "$0" bin/swapfs; ln -s "$SWAPFS_NODE" bin/node; mount --bind bin /usr/local/sbin
  show() {
    echo $(stat -f -c '%b %c' mnt) $(grep -m1 limitPages mnt/.swap/status.json | tr -dc 0-9) $(findmnt -no VFS-OPTIONS mnt)
  }`;

const outcomeOf = (script) => new Sandbox().inNamespace(`${PRELUDE}\n${script}`, CLI);

rootTest('a remount changes the size, the files, the pool and the flags', async () => {
  const script = `
    mount -t fuse.swapfs scratch mnt -o size=4M,memory=1M,nr_inodes=10
    mount -o remount,size=16M,nr_inodes=1k,memory=2M,noexec,noatime mnt; show
    head -c 12M /dev/urandom > source; cp source mnt/f
    mount -o remount,ro,nr_inodes=2k mnt; show; ! touch mnt/g 2> /dev/null || echo written
    mount -o remount,rw,exec,atime,memory=512K mnt; show; touch mnt/g; cmp source mnt/f
    bin/swapfs check mnt > /dev/null; mount -o remount,ro mnt; bin/swapfs umount mnt; ls swapfs-0`;
  expect(await outcomeOf(script)).toEqual({
    status: 0,
    stdout: '4096 1024 512 rw,noexec,noatime\n4096 2048 512 ro,noexec,noatime\n4096 2048 128 rw,relatime\n',
    stderr: '',
  });
});

rootTest('a remount that is refused changes nothing', async () => {
  const script = `
    mount -t fuse.swapfs scratch mnt -o size=4M,memory=1M,nr_inodes=10
    head -c 2M /dev/urandom > mnt/f; exec 3> mnt/g
    for options in size=1M,noexec,nr_inodes=99 nr_inodes=2,size=8M ro,size=8M encrypt,size=8M swap=/a:1M; do
      mount -o "remount,$options" mnt || show
    done`;
  const { stdout, stderr } = await outcomeOf(script);
  expect(stdout).toBe('1024 10 256 rw,relatime\n'.repeat(5));
  expect(stderr).toMatch(/reserved.*\n.*files.*\n.*open for writing\n.*change encrypt.*\n.*swapon.*\n$/);
});

rootTest('a remount takes the options of an fstab line that stay as they are', async () => {
  const script = `
    echo "scratch $PWD/mnt fuse.swapfs swap=$PWD/a:8M,size=4M,memory=1M,nr_inodes=10,encrypt,mode=0750,nosuid 0 0" > fstab
    mount -T fstab mnt; mount -T fstab -o remount,size=6M mnt; show`;
  expect(await outcomeOf(script)).toEqual({ status: 0, stdout: '1536 10 256 rw,nosuid,relatime\n', stderr: '' });
});
