// The guest's root disk and initramfs. Programs come from the host's /usr, but Node and the project are copied to the
// disk, where they load much faster than through 9p.
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runTool } from './kernels.mjs';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
const GUEST_PROJECT = '/opt/swapfs';
const GUEST_FILES = join(PROJECT, 'test/kernel/guest');
const DISK_SIZE = '32G';
const BOOT_MODULES = ['virtio_pci', 'virtio_blk', '9pnet_virtio', '9p', 'crc32c_generic', 'ext4', 'overlay'];
const NOT_COPIED = ['./.git', './*.tgz', './node_modules/@biomejs', './node_modules/@typescript'];

const DIRECTORIES = 'dev home/user host/work mnt proc root run sys tmp usr var/lib var/log var/tmp'.split(' ');

const FILES = {
  'etc/fstab': '',
  'etc/group': 'root:x:0:\nuser:x:1000:\nnogroup:x:65534:\n',
  'etc/hostname': 'guest\n',
  'etc/hosts': '127.0.0.1 localhost guest\n',
  'etc/machine-id': `${'5'.repeat(32)}\n`,
  'etc/passwd': 'root:x:0:0::/root:/bin/sh\nuser:x:1000:1000::/home/user:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n',
  'etc/systemd/system.conf': '[Manager]\nDefaultTimeoutStartSec=10min\n',
  'etc/tmpfiles.d/guest.conf': 'd /home/user 0755 user user\nd /var/tmp 1777 root root\n',
};

/** Units that only slow the boot down, or that would act on files of the host's packages. */
const MASKED = `
  getty.target ldconfig.service systemd-binfmt.service systemd-firstboot.service systemd-hwdb-update.service
  systemd-journal-catalog-update.service systemd-logind.service systemd-modules-load.service
  systemd-random-seed.service systemd-tmpfiles-clean.timer systemd-udev-trigger.service systemd-update-utmp.service
  systemd-update-utmp-runlevel.service dev-hugepages.mount sys-kernel-config.mount sys-kernel-tracing.mount`;

const LINKS = {
  ...Object.fromEntries(['bin', 'lib', 'lib64', 'sbin'].map((name) => [name, `usr/${name}`])),
  ...Object.fromEntries(MASKED.match(/\S+/g).map((unit) => [`etc/systemd/system/${unit}`, '/dev/null'])),
  'etc/mtab': '../proc/self/mounts',
  'etc/os-release': '../usr/lib/os-release',
  'etc/systemd/system/multi-user.target.wants/agent.service': '../agent.service',
  'host/upper/local/bin/node': '/usr/bin/node',
  'host/upper/local/bin/swapfs': `${GUEST_PROJECT}/dist/cli/main.js`,
  'var/run': '../run',
};

function withParent(path) {
  mkdirSync(dirname(path), { recursive: true });
  return path;
}

/** Makes a disk image in a directory, from the working tree as it is now. Returns its path. */
export function buildDisk(directory) {
  const root = join(directory, 'root');
  const inRoot = (path) => withParent(join(root, path));
  for (const path of [...DIRECTORIES, GUEST_PROJECT]) mkdirSync(join(root, path), { recursive: true });
  for (const [path, text] of Object.entries(FILES)) writeFileSync(inRoot(path), text);
  for (const [path, target] of Object.entries(LINKS)) symlinkSync(target, inRoot(path));
  cpSync(process.execPath, inRoot('host/upper/bin/node'));
  cpSync(join(GUEST_FILES, 'agent.service'), inRoot('etc/systemd/system/agent.service'));
  runTool('cp', ['-a', '/etc/alternatives', '/etc/ld.so.cache', '/etc/mke2fs.conf', join(root, 'etc')]);

  const archive = join(directory, 'project.tar');
  runTool('tar', ['cf', archive, '-C', PROJECT, ...NOT_COPIED.map((pattern) => `--exclude=${pattern}`), '.']);
  runTool('tar', ['xf', archive, '--no-same-owner', '-C', join(root, GUEST_PROJECT)]);

  const image = join(directory, 'disk.img');
  const mke2fs = ['mke2fs', '-qt', 'ext4', '-E', 'lazy_itable_init,lazy_journal_init', '-d', root, image, DISK_SIZE];
  // In the user namespace an ordinary user's files appear as root's, and so they do in the image.
  const [program, ...args] = process.getuid() === 0 ? mke2fs : ['unshare', '--map-root-user', ...mke2fs];
  runTool(program, args);
  for (const path of [root, archive]) rmSync(path, { recursive: true });
  return image;
}

/** `shares` are mounted in their order, each as `{ tag, options, point }`. Returns the initramfs's path. */
export function buildInitramfs(directory, kernel, shares) {
  const root = join(directory, 'initramfs');
  const inRoot = (path) => withParent(join(root, path));
  const plan = runTool('modprobe', ['-d', kernel.root, '-S', kernel.release, '--show-depends', '-a', ...BOOT_MODULES]);
  const modules = new Set(plan.match(/(?<=^insmod ).*\.ko(\.xz)?/gm));
  for (const [index, path] of [...modules].entries()) {
    // This one refuses to load on some processors, and the generic module does its job.
    if (basename(path).startsWith('crc32c-intel')) continue;
    const bytes = runTool('xz', ['-dcf', path], { encoding: 'buffer', maxBuffer: 1 << 28 });
    writeFileSync(inRoot(`modules/${100 + index}-${basename(path, '.xz')}`), bytes);
  }
  cpSync('/bin/busybox', inRoot('busybox'), { dereference: true });
  cpSync(join(GUEST_FILES, 'init'), inRoot('init'));
  writeFileSync(inRoot('shares'), shares.map(({ tag, options, point }) => `${tag} ${options} ${point}\n`).join(''));

  const archive = join(directory, 'initramfs.cpio');
  const input = runTool('find', ['.'], { cwd: root });
  runTool('cpio', ['--quiet', '-o', '-H', 'newc', '-R', '0:0', '-O', archive], { cwd: root, input });
  rmSync(root, { recursive: true });
  return archive;
}
