/**
 * The disk image of an ext4 mount lies in a FUSE mount that is in no mount table: only its daemon has it open. The
 * image's name says which process and descriptor that is, and the kernel shows the name beside the loop device.
 */
import { readFileSync, readlinkSync, statSync } from 'node:fs';
import { orNothing, statOf, statusField } from './process-info.js';

const IMAGE_NAME = /\/swapfs-(\d+)-(\d+)-(\d+)-(\d+)-(\d+)\.ext4(?: \(deleted\))?\n$/;
const SIGKILL_BIT = 1n << 8n;

export interface ImageOwner {
  readonly pidNamespace: number;
  readonly pid: number;
  /** Tells the daemon from a later process with its id. */
  readonly startTime: string;
  readonly descriptor: number;
  /** The FUSE connection's name in fusectl. It stays this mount's for as long as the loop device has the image. */
  readonly connection: number;
}

/** Nothing if /proc belongs to another PID namespace, whose ids are not ours. */
export function pidNamespaceOfProc(): number | undefined {
  return orNothing(() =>
    readlinkSync('/proc/self') === String(process.pid) ? statSync('/proc/self/ns/pid').ino : undefined,
  );
}

/** The name for the image of this process, which holds the FUSE mount as `descriptor`. */
export function imageNameFor(descriptor: number, connection: number): string {
  return `swapfs-${pidNamespaceOfProc()}-${process.pid}-${statOf('self')?.startTime}-${descriptor}-${connection}.ext4`;
}

/** The daemon behind a block device, given as `major:minor`. Nothing unless it is a loop device on one of our images. */
export function imageOwnerOf(deviceName: string): ImageOwner | undefined {
  const path = orNothing(() => readFileSync(`/sys/dev/block/${deviceName}/loop/backing_file`, 'latin1'));
  const match = IMAGE_NAME.exec(path ?? '');
  if (!match) return undefined;
  const [pidNamespace, pid, , descriptor, connection] = match.slice(1).map(Number);
  return { pidNamespace, pid, startTime: match[3], descriptor, connection };
}

export function fuseRootOf({ pid, descriptor }: Pick<ImageOwner, 'pid' | 'descriptor'>): string {
  return `/proc/${pid}/fd/${descriptor}`;
}

/** Undefined if that cannot be seen from here. A daemon that was killed counts as dead, even if it cannot exit yet. */
export function isOwnerAlive({ pidNamespace, pid, startTime }: ImageOwner): boolean | undefined {
  if (pidNamespace !== pidNamespaceOfProc()) return undefined;
  const stat = statOf(pid);
  // /proc may hide root's processes from other users.
  if (!stat && process.geteuid?.() !== 0) return undefined;
  const isKilled = BigInt(`0x${statusField(pid, 'ShdPnd') ?? 0}`) & SIGKILL_BIT;
  return stat?.startTime === startTime && stat.state !== 'Z' && !isKilled;
}
