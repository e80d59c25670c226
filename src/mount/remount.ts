/** `mount -o remount`: changes the kernel's flags and the daemon's budgets together, or neither. */
import { invalid, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import type { Changes } from '../control/reconfigure.js';
import type { Status } from '../control/status-types.js';
import { mountingAddon, remountInChild } from '../host/mount-calls.js';
import { mountAt } from '../host/mount-table.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import type { OptionString } from '../options/option-string.js';
import { planPoolPages, planSwapFiles } from '../options/swap-plan.js';
import { call, findMount, readStatus } from './client.js';
import { flagBits } from './kernel-flags.js';
import { reach } from './probe.js';

type Notify = (message: string) => void;

/** The kernel ignores `dirsync` in a remount, and `relatime` only serves to clear `noatime`. */
const NOT_COMPARED = flagBits(['dirsync', 'relatime']);
const READ_ONLY = flagBits(['ro']);
const NOATIME = flagBits(['noatime']);

/** mount(8) repeats the options of the fstab line, so those that cannot change are refused only if they differ. */
async function requireFixedOptionsKept(given: OptionString, status: Status, shown: readonly string[]): Promise<void> {
  const { fs = 'native', driver } = status;
  const { compress, encrypt, discard } = status.options;
  const native = { ...status.options, allowOther: shown.includes('allow_other') };
  const current = { fs, driver, ...(fs === 'native' ? native : { compress, encrypt, discard }) };
  for (const [name, value] of Object.entries(current)) {
    const wanted = given[name as keyof OptionString];
    if (wanted === undefined || wanted === value || (name === 'driver' && wanted === 'auto')) continue;
    throw invalid(`a remount cannot change ${name.replace(/[A-Z]/g, '_$&').toLowerCase()}; unmount and mount again`);
  }
  const inUse = status.swapFiles.map(({ path }) => path);
  const named = await Promise.all(planSwapFiles(given.swap || []).map(({ path }) => reach(path)));
  if (named.some((path) => !inUse.includes(path)) || (given.swap === false && inUse.length > 0))
    throw invalid('a remount cannot change the swap files; use "swapfs swapon" and "swapfs swapoff"');
}

function planChanges({ size, memory, maxFiles }: OptionString, notify: Notify): Changes {
  const sizePages = size === undefined ? undefined : parsePagesOrShare(size);
  // As at mount time, the size also shrinks a larger pool that is named with it.
  const poolPages =
    memory === undefined ? undefined : Math.min(planPoolPages(memory, notify), sizePages ?? Number.POSITIVE_INFINITY);
  return { sizePages, poolPages, maxFiles };
}

function changesAnything({ sizePages, poolPages, maxFiles, noAtime }: Changes, status: Status): boolean {
  const pairs = [
    [sizePages, status.capacity.totalPages],
    [poolPages, status.memory.limitPages],
    [maxFiles, status.files.limit],
  ];
  return noAtime !== undefined || pairs.some(([wanted, current]) => wanted !== undefined && wanted !== current);
}

async function setFlags(mountPoint: string, bits: number): Promise<void> {
  const calls = mountingAddon();
  if (!calls) throw new SwapfsError('EPERM', 'changing flags such as ro or noexec takes root and the addon');
  await remountInChild(calls, mountPoint, bits & NOATIME ? bits : bits | flagBits(['relatime'])).catch((error) => {
    if (error.code !== 'EBUSY') throw withContext(error, `cannot change the flags of ${mountPoint}`);
    throw new SwapfsError('EBUSY', `${mountPoint} cannot become read-only while files are open for writing`);
  });
}

export async function remount(directory: string, given: OptionString, notify: Notify): Promise<void> {
  const mountPoint = await findMount(directory);
  const shown = mountAt(mountPoint)?.options ?? [];
  const status = await readStatus(mountPoint);
  await requireFixedOptionsKept(given, status, shown);
  if (given.writebackCache !== undefined) notify('a remount leaves writeback_cache as it is');

  const oldBits = flagBits(shown.filter((flag) => flag !== 'rw')) & ~NOT_COMPARED;
  // mount(8) always says ro or rw, and then lists every flag that is to stay.
  const isComplete = given.flags.some((flag) => flag === 'ro' || flag === 'rw');
  const bits = flagBits(given.flags, isComplete ? 0 : oldBits) & ~NOT_COMPARED;
  const noAtime = (bits ^ oldBits) & NOATIME ? (bits & NOATIME) !== 0 : undefined;
  const changes = { ...planChanges(given, notify), noAtime };
  let currentBits = oldBits;
  const moveTo = async (nextBits: number): Promise<void> => {
    if (nextBits !== currentBits) await setFlags(mountPoint, nextBits);
    currentBits = nextBits;
  };
  if (bits & READ_ONLY && !changesAnything(changes, status)) return moveTo(bits);
  if (bits & oldBits & READ_ONLY) throw invalid('the budgets and atime of a read-only mount cannot change; add rw');

  // The flags are changed first, because they are easier to roll back than a pool that has shrunk.
  await moveTo(bits);
  try {
    // Calling the daemon means writing to a control file. The step above showed that `ro` works; it is set again last.
    await moveTo(bits & ~READ_ONLY);
    for (const warning of (await call(mountPoint, 'reconfigure', changes)).warnings) notify(warning);
  } catch (error) {
    await moveTo(oldBits).catch((failure: unknown) => notify(reasonOf(failure)));
    throw error;
  }
  await moveTo(bits);
}
