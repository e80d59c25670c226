/** How far the kernel reads ahead in the mount's files. */
import { writeFile } from 'node:fs/promises';
import type { MountEntry } from '../host/mount-table.js';
import { usableMemoryBytes } from '../host/usable-memory.js';

const KERNEL_DEFAULT_KIB = 128;
const MOST_KIB = 1024;
/** With a larger share and many streams, the kernel evicts pages that it has read ahead before they are used. */
const SHARE_OF_MEMORY = 1 / 1024;

/** The FUSE handshake can only lower the kernel's default. Raising it needs root, so other users keep the default. */
export async function widenReadAhead({ deviceName }: MountEntry): Promise<void> {
  const fittingKib = (usableMemoryBytes() * SHARE_OF_MEMORY) / 1024;
  const kib = Math.min(MOST_KIB, 2 ** Math.floor(Math.log2(fittingKib)));
  if (kib <= KERNEL_DEFAULT_KIB) return;
  await writeFile(`/sys/class/bdi/${deviceName}/read_ahead_kb`, String(kib)).catch(() => undefined);
}
