/** The administrator's limits on what pods may ask for. */
import { invalid } from '../base/errors.js';
import { formatBytes, parseBytes } from '../base/size.js';
import { PAGE_SIZE } from '../base/units.js';
import type { VolumeOptions } from '../volumes/volume-record.js';
import { StatusError } from './grpc.js';
import type { Allocation } from './pod-volume.js';

/** Sizes are in bytes, and infinite where there is no cap. */
export interface Caps {
  readonly maxSize: number;
  readonly maxMemory: number;
  readonly totalSize: number;
  readonly totalMemory: number;
  /** Each volume has a daemon, which takes memory besides its pool. */
  readonly maxVolumes: number;
}

const DEFAULT_SIZE_BYTES = 1 << 30;
const DEFAULT_MEMORY_BYTES = 256 << 20;

export function totalOf(volumes: readonly Allocation[]): Allocation {
  return {
    sizeBytes: volumes.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0),
    memoryBytes: volumes.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0),
  };
}

function exhausted(message: string): StatusError {
  return new StatusError('RESOURCE_EXHAUSTED', message);
}

function requireUnderCap(what: 'size' | 'memory', bytes: number, cap: number): void {
  if (bytes <= cap) return;
  throw exhausted(
    `${what} ${formatBytes(bytes)} is over this node's cap of ${formatBytes(cap)} for a volume (--max-${what})`,
  );
}

function requireRoom(what: 'size' | 'memory', bytes: number, taken: number, total: number): void {
  if (taken + bytes <= total) return;
  const room = `${formatBytes(Math.max(0, total - taken))} left of ${formatBytes(total)}`;
  throw exhausted(`${what} ${formatBytes(bytes)} does not fit: this node has ${room} (--total-${what})`);
}

/** Fills in the defaults, and refuses a volume that does not fit beside `others`. */
export function allocate({ size, memory }: VolumeOptions, others: readonly Allocation[], caps: Caps): Allocation {
  const sizeBytes = size === undefined ? Math.min(DEFAULT_SIZE_BYTES, caps.maxSize, caps.totalSize) : parseBytes(size);
  // To a mount, a size of no pages means no limit.
  if (sizeBytes < PAGE_SIZE) throw invalid('size: a volume has at least 4K; give a size such as 1Gi');
  const defaultMemory = Math.min(DEFAULT_MEMORY_BYTES, caps.maxMemory, caps.totalMemory);
  const wantedMemory = memory === undefined ? defaultMemory : parseBytes(memory);
  requireUnderCap('size', sizeBytes, caps.maxSize);
  requireUnderCap('memory', wantedMemory, caps.maxMemory);
  // The pool is never larger than the volume.
  const memoryBytes = Math.min(wantedMemory, sizeBytes);
  const taken = totalOf(others);
  requireRoom('size', sizeBytes, taken.sizeBytes, caps.totalSize);
  requireRoom('memory', memoryBytes, taken.memoryBytes, caps.totalMemory);
  if (others.length >= caps.maxVolumes)
    throw exhausted(`this node has its maximum of ${caps.maxVolumes} swapfs volumes (--max-volumes)`);
  return { sizeBytes, memoryBytes };
}
