import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { imageOwnerOf } from '../../src/host/ext4-image.js';
import { mountAt } from '../../src/host/mount-table.js';
import { isRunning, Sandbox } from './sandbox.js';

const capabilities = BigInt(`0x${/CapEff:\t(\w+)/.exec(readFileSync('/proc/self/status', 'latin1'))[1]}`);
export const hasIpcLock = (capabilities & (1n << 14n)) !== 0n;
export const hasSysResource = (capabilities & (1n << 24n)) !== 0n;

export const statusOf = async (sandbox) => JSON.parse(await sandbox.sh('swapfs status --json mnt'));

/** Mounts at `mnt`. `isAttached` says whether this mount's loop device still has its image. */
export async function mountExt4(flags = '', sandbox = new Sandbox()) {
  const result = await sandbox.swapfs('mount', 'mnt', '--fs', 'ext4', ...flags.split(' ').filter(Boolean));
  expect(result.status, result.stderr).toBe(0);
  const { deviceName } = mountAt(sandbox.path('mnt'));
  const { pid } = imageOwnerOf(deviceName);
  sandbox.onEnd(async () => {
    if (isRunning(pid)) process.kill(pid, 'SIGKILL');
    await sandbox.swapfs('umount', '--lazy', 'mnt');
  });
  return { sandbox, pid, isAttached: () => imageOwnerOf(deviceName)?.pid === pid };
}

/** The children of a daemon, which is only its helper once the mount is up. */
export function childrenOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').split(' ').filter(Boolean).map(Number);
  } catch {
    return [];
  }
}
