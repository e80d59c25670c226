/** Checks what the kubelet sends. The attributes come from a pod's author, who is not trusted. */
import { createHash } from 'node:crypto';
import { basename, dirname, isAbsolute, join, normalize } from 'node:path';
import { invalid, reasonOf } from '../base/errors.js';
import { parseBytes } from '../base/size.js';
import { reach } from '../mount/probe.js';
import { parseVolumeOptions } from '../volumes/volume-options.js';
import { isVolumeName, type VolumeOptions } from '../volumes/volume-record.js';
import { StatusError } from './grpc.js';
import type { VolumeRequest } from './pod-volume.js';

export interface PublishRequest {
  readonly volumeId: string;
  readonly targetPath: string;
  readonly volumeCapability: {
    readonly block?: object;
    readonly mount?: { readonly fsType: string; readonly mountFlags: string[]; readonly volumeMountGroup: string };
    readonly accessMode: { readonly mode: string | number } | null;
  } | null;
  readonly readonly: boolean;
  readonly volumeContext: VolumeOptions;
}

/** None of these names a path or a device. */
const ATTRIBUTES = ['size', 'memory', 'fs', 'compress', 'encrypt', 'uid', 'gid', 'mode', 'noexec'];
const KUBELET_PREFIX = 'csi.storage.k8s.io/';
const MAX_VALUE_LENGTH = 64;
/** Every volume has the last two anyway. */
const MOUNT_FLAGS = ['ro', 'noexec', 'nosuid', 'nodev'];
const HIGHEST_ID = 2 ** 32 - 2;
/** A namespace, a slash and a pod's name. */
const MAX_POD_LENGTH = 63 + 1 + 253;

/** The kubelet's ids are valid names. The specification allows any text, and that is hashed. */
export function nameOfVolume(volumeId: string): string {
  if (volumeId === '') throw invalid('volume_id is missing');
  return isVolumeName(volumeId) ? volumeId : `id-${createHash('sha256').update(volumeId).digest('hex')}`;
}

/** The path as the mount table shows it. Its last component is not followed. */
export async function resolveTarget(path: string, field: string): Promise<string> {
  if (path === '') throw invalid(`${field} is missing`);
  const name = basename(normalize(path));
  if (!isAbsolute(path) || name === '' || path.includes('\0'))
    throw invalid(`${field} must be an absolute path below /, not "${path}"`);
  return join(await reach(dirname(normalize(path))), name);
}

function attributesOf(context: VolumeOptions): Record<string, string> {
  if (context[`${KUBELET_PREFIX}ephemeral`] === 'false')
    throw invalid('swapfs serves only inline volumes; put the "csi" block in the pod, not in a PersistentVolume');
  const entries = Object.entries(context).filter(([key]) => !key.startsWith(KUBELET_PREFIX));
  for (const [key, value] of entries) {
    if (!ATTRIBUTES.includes(key))
      throw invalid(`unknown attribute "${key.slice(0, MAX_VALUE_LENGTH)}"; use ${ATTRIBUTES.join(', ')}`);
    if (value.length > MAX_VALUE_LENGTH) throw invalid(`${key}: the value is over ${MAX_VALUE_LENGTH} characters`);
    try {
      // Mount options may also be percentages, but a pod does not know the node's memory.
      if (key === 'size' || key === 'memory') parseBytes(value);
    } catch (error) {
      throw invalid(`${key}: ${reasonOf(error)}`);
    }
  }
  return Object.fromEntries(entries);
}

function groupOf(text: string): number | undefined {
  if (text === '') return undefined;
  if (/^\d+$/.test(text) && Number(text) <= HIGHEST_ID) return Number(text);
  throw invalid(`fsGroup: "${text}" is not a numeric id`);
}

function podOf(context: VolumeOptions): string {
  const parts = ['pod.namespace', 'pod.name'].map((key) => context[KUBELET_PREFIX + key]);
  return parts.every(Boolean) ? parts.join('/').slice(0, MAX_POD_LENGTH) : '';
}

export async function checkedPublishRequest(request: PublishRequest): Promise<VolumeRequest> {
  const name = nameOfVolume(request.volumeId);
  const target = await resolveTarget(request.targetPath, 'target_path');
  const { block, mount, accessMode } = request.volumeCapability ?? {};
  if (block) throw new StatusError('FAILED_PRECONDITION', 'a swapfs volume is a directory, not a block device');
  const mode = String(accessMode?.mode ?? 'UNKNOWN');
  if (!mount || mode === 'UNKNOWN') throw invalid('volume_capability needs an access type and an access mode');
  if (!mode.startsWith('SINGLE_NODE_'))
    throw new StatusError('FAILED_PRECONDITION', `a swapfs volume exists on one node, and cannot be ${mode}`);
  const unsupported = mount.mountFlags.find((flag) => !MOUNT_FLAGS.includes(flag));
  if (unsupported !== undefined) throw invalid(`unknown mount flag "${unsupported}"; use ${MOUNT_FLAGS.join(', ')}`);

  const options = attributesOf(request.volumeContext);
  if (mount.mountFlags.includes('noexec')) options.noexec = 'true';
  if (mount.fsType !== '') {
    options.fs ??= mount.fsType;
    if (options.fs !== mount.fsType) throw invalid(`fsType "${mount.fsType}" contradicts the attribute fs`);
  }
  parseVolumeOptions(options);
  const readOnly = request.readonly || mode === 'SINGLE_NODE_READER_ONLY' || mount.mountFlags.includes('ro');
  return {
    name,
    options,
    target,
    readOnly,
    fsGroup: groupOf(mount.volumeMountGroup),
    pod: podOf(request.volumeContext),
  };
}
