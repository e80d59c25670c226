/** Turns options, whose values have been checked, into a plan: every default filled in, and nothing yet changed. */

import { invalid, SwapfsError } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import type { Ext4Plan } from '../ext4/ext4-mount.js';
import { imageBlocksFor, planLayout } from '../ext4/layout.js';
import type { KernelOptions } from '../fuse/connection.js';
import { addonProblem } from '../host/addon.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import type { MountOptions } from '../options/mount-options.js';
import { planPoolPages, planSwapFiles } from '../options/swap-plan.js';
import { planLimits } from '../state/file-limits.js';
import type { DriverName, MountSettings } from '../state/mount-state.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import { flagsThatAreOn } from './kernel-flags.js';

/** Under a tight limit, memory serves a job better as ext4's cache, which it reads without the daemon. */
const EXT4_POOL_SHARE = 1 / 16;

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
  readonly settings: Omit<MountSettings, 'mountPoint' | 'logPath'>;
  /** `default` is one file in the user's directory, with `defaultSlots` slots if that is given. */
  readonly swap: readonly SwapSpec[] | 'default';
  readonly defaultSlots?: number;
  /** Whether the user named no swap, so that a default file may be made or grown later. */
  readonly growsDefaultSwap: boolean;
  /** Only with `--fs ext4`. The rest of the plan is then that of the FUSE mount under it. */
  readonly ext4?: Ext4Plan;
  readonly source: string;
  readonly removeMountPoint: boolean;
}

function sizePagesOf({ size }: MountOptions): number | undefined {
  return size ? parsePagesOrShare(size) : undefined;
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

function planNative(options: MountOptions & SystemOptions, notify: (message: string) => void): MountPlan {
  const [uid, gid] = [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
  const ceilingPages = sizePagesOf(options);
  const namesSwap = Boolean(options.swap) || options.swap === false;
  // Without swap, only the pool can make up the size.
  const memory = options.memory ?? (options.swap === false && ceilingPages ? options.size : undefined);
  const defaultShare = options.fs === 'ext4' && options.swap !== false ? EXT4_POOL_SHARE : undefined;
  const poolPages = Math.min(planPoolPages(memory, notify, defaultShare), ceilingPages ?? Number.POSITIVE_INFINITY);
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
    settings: {
      kind: 'native',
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

/** The size is what `df` shows, so the capacity under it is larger by ext4's metadata. */
function planExt4(options: MountOptions & SystemOptions, notify: (message: string) => void): MountPlan {
  const { maxFiles, allowOther, flags = [] } = options;
  if (options.driver === 'fuse-native' || addonProblem)
    throw invalid(`--fs ext4 needs the direct driver${addonProblem ? `, which cannot run: ${addonProblem}` : ''}`);
  if (options.pageOut === 'close')
    notify('--fs ext4 pages out only under pressure, since it sees no file being closed');
  if (options.showControl) notify('--fs ext4 has no .swap to list; "swapfs status" says where the control files are');
  const sizePages = sizePagesOf(options);
  const size = sizePages && imageBlocksFor(planLayout(sizePages, maxFiles), sizePages) * PAGE_SIZE;
  const under = planNative(
    { ...options, size, pageOut: 'pressure', overcommit: true, writebackCache: false, maxFiles: undefined },
    notify,
  );
  const { root } = under.settings;
  return {
    ...under,
    settings: { ...under.settings, kind: 'ext4', noAtime: true, root: { mode: 0o700, uid: 0, gid: 0 } },
    // Only the root's mode can keep other users out of ext4.
    ext4: {
      sizePages,
      maxFiles,
      source: options.source,
      root: { ...root, mode: root.mode & (allowOther ? 0o7777 : 0o7700) },
      flags: flagsThatAreOn(flags),
    },
  };
}

export function planMount(options: MountOptions & SystemOptions, notify: (message: string) => void): MountPlan {
  return options.fs === 'ext4' ? planExt4(options, notify) : planNative(options, notify);
}
