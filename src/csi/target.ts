/** The bind mount at a volume's target path, which the kubelet passes on to containers. */
import { constants } from 'node:fs';
import { mkdir, open, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, withContext } from '../base/errors.js';
import { mountAt } from '../host/mount-table.js';
import { detachLazily } from '../mount/detach.js';
import { addMountFlags, MS_BIND, mountSync } from '../volumes/bind-mounts.js';
import type { VolumeMount } from '../volumes/volume-mount.js';

async function bind(source: string, target: string): Promise<void> {
  // Through the descriptor, the blocking system call needs no lookup in the volume.
  const directory = await open(source, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    await mkdir(target, { recursive: true, mode: 0o750 });
    mountSync(`/proc/self/fd/${directory.fd}`, target, '', MS_BIND);
  } finally {
    await directory.close();
  }
}

/** Detaches whatever is mounted at a path, and removes the directory. */
export async function removeMountPoint(path: string): Promise<void> {
  while (mountAt(path)) await detachLazily(path);
  await rmdir(path).catch((error: unknown) => {
    // What is not an empty directory was not made by the driver.
    if (!['ENOENT', 'ENOTDIR', 'ENOTEMPTY'].includes(codeOf(error) ?? ''))
      throw withContext(error, `cannot remove ${path}`);
  });
}

export function isBound(mount: VolumeMount, target: string): boolean {
  const device = mountAt(mount.mountPoint)?.device;
  return device !== undefined && mountAt(target)?.device === device;
}

/** Binds the volume's directory at `target`, in place of any mount of a dead daemon. */
export async function bindTarget(mount: VolumeMount, target: string, readOnly: boolean): Promise<void> {
  while (mountAt(target)) await detachLazily(target);
  if (!readOnly) return bind(mount.dataPath, target);
  // A change of flags does not propagate to the kubelet's mount namespace. So the target is bound from a mount that is
  // read-only already.
  const readOnlyCopy = join(dirname(mount.mountPoint), 'read-only');
  await removeMountPoint(readOnlyCopy);
  await bind(mount.dataPath, readOnlyCopy);
  await addMountFlags(readOnlyCopy, ['ro']);
  await bind(readOnlyCopy, target);
  await removeMountPoint(readOnlyCopy);
}
