/** Turns options, whose values have been checked, into a plan: every default filled in, and nothing yet changed. */

import { getHeapStatistics } from 'node:v8';
import { invalid, SwapfsError } from '../base/errors.js';
import type { KernelOptions } from '../fuse/connection.js';
import { addonProblem } from '../host/addon.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import type { MountOptions } from '../options/mount-options.js';
import { MOST_FILES } from '../options/mount-options.js';
import { planPoolPages, planSwapFiles } from '../options/swap-plan.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import type { DriverName, VolumeSettings } from '../volume/volume.js';

const DEFAULT_MAX_FILES = 4 << 20;
/** Twice what a file can take on the heap, which leaves room for metadata and for the collector. */
const HEAP_BYTES_PER_FILE = 960;
const METADATA_BYTES_PER_FILE = 64;
const MIN_METADATA_BYTES = 256 << 20;

/** Options that only `mount -t fuse.swapfs` and `swapfs run` give. */
export interface SystemOptions {
  rootMode?: number;
  rootUid?: number;
  rootGid?: number;
  /** What the mount table shows as the source. */
  source?: string;
  /** Generic mount flags, such as `noexec`. */
  flags?: readonly string[];
  /** Remove the mount point's directory after the unmount. */
  removeMountPoint?: boolean;
}

export interface MountPlan extends KernelOptions {
  readonly volume: Omit<VolumeSettings, 'mountPoint' | 'logPath'>;
  /** `default` is one file in the user's directory, with `defaultSlots` slots if that is given. */
  readonly swap: readonly SwapSpec[] | 'default';
  readonly defaultSlots?: number;
  /** Whether the user named no swap, so that a default file may be made or grown later. */
  readonly growsDefaultSwap: boolean;
  readonly source: string;
  readonly removeMountPoint: boolean;
}

function planDriver(options: MountOptions, notify: (message: string) => void): DriverName {
  const wanted = options.driver ?? 'auto';
  if (wanted === 'direct' && addonProblem) {
    throw new SwapfsError(
      'ENOSYS',
      `the direct driver cannot run: ${addonProblem}; "swapfs doctor" says how to build it`,
    );
  }
  if (wanted !== 'fuse-native' && !addonProblem) return 'direct';
  const unsupported = (options.allowOther && '--allow-other') || (options.writebackCache && '--writeback-cache');
  if (unsupported) {
    throw invalid(`${unsupported} needs the direct driver${addonProblem ? `, which cannot run: ${addonProblem}` : ''}`);
  }
  if (wanted === 'auto') notify(`using the slower fuse-native driver, because ${addonProblem}; see "swapfs doctor"`);
  return 'fuse-native';
}

/** The limits follow the heap, so that no workload can exhaust it. The daemon's heap is as large as this one. */
function planLimits(wantedFiles: number | undefined): { maxFiles: number; maxMetadataBytes: number } {
  const heapBytes = getHeapStatistics().heap_size_limit;
  const fitting = Math.min(MOST_FILES, Math.floor(heapBytes / HEAP_BYTES_PER_FILE));
  const maxFiles = wantedFiles ?? Math.min(DEFAULT_MAX_FILES, fitting);
  if (!Number.isInteger(maxFiles) || maxFiles < 1 || maxFiles > MOST_FILES) {
    throw invalid(`the number of files must be a whole number from 1 to ${MOST_FILES}`);
  }
  if (maxFiles > fitting) {
    const neededMib = Math.ceil((maxFiles * HEAP_BYTES_PER_FILE) / 2 ** 20);
    throw invalid(
      `Node's heap holds ${fitting} files; for ${maxFiles}, set NODE_OPTIONS=--max-old-space-size=${neededMib}`,
    );
  }
  const floor = Math.min(MIN_METADATA_BYTES, Math.floor(heapBytes / 8));
  return { maxFiles, maxMetadataBytes: Math.max(floor, maxFiles * METADATA_BYTES_PER_FILE) };
}

export function planMount(options: MountOptions & SystemOptions, notify: (message: string) => void): MountPlan {
  const [uid, gid] = [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
  const ceilingPages = options.size ? parsePagesOrShare(options.size) : undefined;
  const namesSwap = Boolean(options.swap) || options.swap === false;
  // Without swap, only the pool can make up the size.
  const memory = options.memory ?? (options.swap === false && ceilingPages ? options.size : undefined);
  const poolPages = Math.min(planPoolPages(memory, notify), ceilingPages ?? Number.POSITIVE_INFINITY);
  const named = options.swap ? planSwapFiles(options.swap) : [];
  const driver = planDriver(options, notify);
  const root = {
    mode: options.rootMode ?? (options.allowOther ? 0o1777 : 0o755),
    uid: options.rootUid ?? uid,
    gid: options.rootGid ?? gid,
  };
  // As on tmpfs, root's mounts allow device nodes and set-id programs. fusermount forbids both to others.
  const flags = options.flags ?? [];
  const implied = uid === 0 ? ['dev', 'suid'].filter((flag) => !flags.includes(`no${flag}`)) : [];
  const source = options.source ?? 'swapfs';
  const usesDefault = !namesSwap && ceilingPages !== poolPages;
  return {
    volume: {
      driver,
      poolPages,
      ceilingPages,
      pageOut: options.pageOut ?? 'close',
      overcommit: Boolean(options.overcommit),
      encrypt: Boolean(options.encrypt),
      compress: options.compress ?? 'off',
      discard: options.discard ?? true,
      showControl: Boolean(options.showControl),
      force: Boolean(options.force),
      noAtime: flags.includes('noatime'),
      root,
      ...planLimits(options.maxFiles),
    },
    swap: usesDefault ? 'default' : named,
    defaultSlots: ceilingPages && ceilingPages - poolPages,
    growsDefaultSwap: !namesSwap,
    source,
    writebackCache: Boolean(options.writebackCache),
    mountFlags: [
      `fsname=${source.replace(/[\\,]/g, '\\$&')}`,
      'subtype=swapfs',
      'default_permissions',
      ...(options.allowOther ? ['allow_other'] : []),
      ...implied,
      ...flags,
    ],
    removeMountPoint: Boolean(options.removeMountPoint),
  };
}
