/** The record of a pod's volume, and the mount options that follow from it. */
import { isAbsolute } from 'node:path';
import { invalid } from '../base/errors.js';
import { JOB_DEFAULTS } from '../mount/job-defaults.js';
import type { OptionString } from '../options/option-string.js';
import { type Ownership, ownershipOf } from '../volumes/volume-mount.js';
import { parseVolumeOptions } from '../volumes/volume-options.js';
import { checkedRecord, type VolumeRecord } from '../volumes/volume-record.js';

/** `options` are the pod's attributes, as given. */
export interface VolumeRequest extends VolumeRecord {
  /** The real path at which the kubelet wants the volume. */
  readonly target: string;
  readonly readOnly: boolean;
  readonly fsGroup?: number;
  /** `NAMESPACE/NAME`, for logs and metrics. It is empty if the kubelet did not send it. */
  readonly pod: string;
}

/** What a volume takes from the node. */
export interface Allocation {
  readonly sizeBytes: number;
  readonly memoryBytes: number;
}

export type PodVolume = VolumeRequest & Allocation;

const SET_GID_AND_GROUP_ACCESS = 0o2070;
/** A native mount keeps its inodes in the daemon's heap, so their number follows the memory that the pod was granted. */
const NATIVE_FILES = { bytesEach: 1024, least: 1 << 16, most: 1 << 20 };

export function checkedPodVolume(entry: Record<string, unknown>): PodVolume {
  const record = checkedRecord(entry.name, entry.options);
  const { target, readOnly, fsGroup, pod, sizeBytes, memoryBytes } = entry;
  const isWhole =
    typeof target === 'string' &&
    isAbsolute(target) &&
    typeof readOnly === 'boolean' &&
    (fsGroup === undefined || typeof fsGroup === 'number') &&
    typeof pod === 'string' &&
    typeof sizeBytes === 'number' &&
    typeof memoryBytes === 'number';
  if (!isWhole) throw invalid(`the entry of the volume ${record.name} is damaged`);
  return { ...record, target, readOnly, fsGroup, pod, sizeBytes, memoryBytes };
}

export function planPodVolume(volume: PodVolume): { options: OptionString; ownership: Ownership } {
  const { sizeBytes, memoryBytes, fsGroup } = volume;
  const given = parseVolumeOptions(volume.options);
  const { bytesEach, least, most } = NATIVE_FILES;
  const options: OptionString = {
    ...JOB_DEFAULTS,
    fs: 'ext4',
    ...given,
    size: sizeBytes,
    memory: memoryBytes,
    maxFiles: given.fs === 'native' ? Math.min(Math.max(Math.floor(memoryBytes / bytesEach), least), most) : undefined,
    allowOther: true,
    flags: [...given.flags, 'nosuid', 'nodev'],
  };
  const ownership = ownershipOf(given);
  if (fsGroup === undefined) return { options, ownership };
  // This is what the kubelet does to an emptyDir.
  return { options, ownership: { ...ownership, gid: fsGroup, mode: ownership.mode | SET_GID_AND_GROUP_ACCESS } };
}
