/** The record of a Docker or Podman volume, and the mount options that follow from it. */
import { invalid } from '../base/errors.js';
import { JOB_DEFAULTS, privateSwap } from '../mount/job-defaults.js';
import type { MountOptions } from '../options/mount-options.js';
import type { OptionString } from '../options/option-string.js';
import { loadSettings } from '../options/settings-file.js';
import { parseSwapSpec } from '../storage/swap-spec.js';
import type { Ownership } from '../volumes/volume-mount.js';
import { parseVolumeOptions } from '../volumes/volume-options.js';
import { checkedRecord, isObject, type VolumeRecord } from '../volumes/volume-record.js';

/** Both added fields are optional in version 1 of the state file. */
export interface NamedVolume extends VolumeRecord {
  readonly createdAt?: string;
  /** As last seen. */
  readonly ownership?: Ownership;
}

function isOwnership(value: unknown): value is Ownership {
  return isObject(value) && [value.uid, value.gid, value.mode].every(Number.isInteger);
}

export function checkedNamedVolume({ name, options, createdAt, ownership }: Record<string, unknown>): NamedVolume {
  const record = checkedRecord(name, options);
  if (createdAt !== undefined && typeof createdAt !== 'string') throw invalid(`the date of ${name} is damaged`);
  if (ownership !== undefined && !isOwnership(ownership)) throw invalid(`the ownership of ${name} is damaged`);
  return { ...record, createdAt, ownership };
}

/** The mount options of a volume, and the swap files that end with it. */
export function planVolume(
  volume: VolumeRecord,
  pluginSettings: MountOptions,
): { options: OptionString; swapPaths: string[] } {
  const given = parseVolumeOptions(volume.options);
  const saved = given.config === undefined ? pluginSettings : loadSettings(given.config);
  const { specs, ownPaths } = privateSwap(saved, `volume-${volume.name}`);
  return {
    options: { ...JOB_DEFAULTS, ...saved, swap: saved.swap && specs, allowOther: true, ...given },
    swapPaths: given.swap ? given.swap.map((spec) => parseSwapSpec(spec).path) : ownPaths,
  };
}
