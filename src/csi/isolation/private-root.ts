/** Gives a new mount namespace a root of its own, which holds a runtime and one volume's directory. */
import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { withContext } from '../../base/errors.js';
import { cStrings } from '../../host/addon-calls/mount.js';
import { systemError } from '../../host/children.js';
import { flagBits } from '../../mount/kernel-flags.js';
import { MS_BIND, mountSync, requireMountCalls } from '../../volumes/bind-mounts.js';

const MS_REMOUNT = 1 << 5;
const MS_REC = 1 << 14;
const MS_PRIVATE = 1 << 18;

/** The new root is put together on top of this mount, only because every machine has it. */
const NEW_ROOT = '/sys';
const OLD_ROOT = '/old-root';
/** devtmpfs is the host's /dev, so it also has the loop devices that appear later. */
const KERNEL_FILESYSTEMS = { '/proc': 'proc', '/sys': 'sysfs', '/dev': 'devtmpfs' };

export interface PrivateRoot {
  readonly runtime: string;
  /** Mounts below it propagate between this namespace and the host's. */
  readonly volumeDirectory: string;
  /** The path of the program pivot_root. */
  readonly pivotRoot: string;
}

/** The empty directories that a runtime must have. `volumes` is the parent of the volumes' directories. */
export function mountPointsOfRoot(volumes: string): string[] {
  return [OLD_ROOT, volumes, ...Object.keys(KERNEL_FILESYSTEMS)];
}

/** The caller must be alone in a mount namespace that was copied with its propagation unchanged. */
export function enterPrivateRoot({ runtime, volumeDirectory, pivotRoot }: PrivateRoot): void {
  const inside = (path: string): string => join(NEW_ROOT, path);
  // Each mount is made private before another goes on it, so that nothing here propagates to the host.
  mountSync('', NEW_ROOT, '', MS_PRIVATE);
  mountSync(runtime, NEW_ROOT, '', MS_BIND);
  mountSync('', NEW_ROOT, '', MS_PRIVATE);
  // This also clears `noexec`, which some hosts set on /var.
  mountSync('', NEW_ROOT, '', MS_REMOUNT | MS_BIND | flagBits(['ro', 'nosuid', 'nodev']));
  for (const [path, type] of Object.entries(KERNEL_FILESYSTEMS)) mountSync(type, inside(path), type, 0);
  mountSync('tmpfs', inside(dirname(volumeDirectory)), 'tmpfs', 0);
  mkdirSync(inside(volumeDirectory));
  mountSync(volumeDirectory, inside(volumeDirectory), '', MS_BIND);

  // It changes the root of every process in the namespace, and so of this one.
  execFileSync(pivotRoot, [NEW_ROOT, inside(OLD_ROOT)], { stdio: ['ignore', 'ignore', 'pipe'] });
  process.chdir('/');
  // Without this, the unmount would propagate, and take the volumes of all pods off the host.
  mountSync('', OLD_ROOT, '', MS_REC | MS_PRIVATE);
  const result = requireMountCalls().detach(cStrings(OLD_ROOT));
  if (result < 0) throw withContext(systemError(-result), "cannot unmount the container's root");
}
