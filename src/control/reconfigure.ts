/** Changes the budgets of a live mount. */
import { InvariantError, invalid, reasonOf } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import { planLimits } from '../state/file-limits.js';
import type { MountState } from '../state/mount-state.js';
import type { UpperFileSystem } from '../state/upper-file-system.js';
import { requireValidPoolSize, resizePool } from '../vm/resize-pool.js';
import type { Permit } from './caller-gate.js';

/** A field that is undefined stays unchanged. */
export interface Changes {
  readonly sizePages?: number | undefined;
  readonly poolPages?: number | undefined;
  readonly maxFiles?: number | undefined;
  readonly noAtime?: boolean | undefined;
}

/** The changes may come as JSON from anyone who can write to `.rpc`. */
function requireWellFormed({ sizePages, poolPages, maxFiles, noAtime }: Changes): void {
  const isCount = (value: number | undefined): boolean =>
    value === undefined || (Number.isSafeInteger(value) && value >= 0);
  if (![sizePages, poolPages, maxFiles].every(isCount) || !['undefined', 'boolean'].includes(typeof noAtime))
    throw invalid('sizes and counts must be whole numbers, and noAtime a boolean');
  if (sizePages === 0) throw invalid('the size must be at least one page, 4K');
  if (poolPages !== undefined) requireValidPoolSize(poolPages);
}

/**
 * Names the budget that the changes would raise, if any. A size beyond swap plus the pool counts, since it may grow a
 * swap file.
 */
function raisedBy({ vm, fs }: MountState, changes: Changes): string | undefined {
  const { poolPages = vm.pool.limitPages, sizePages = 0, maxFiles = 0 } = changes;
  if (poolPages > vm.pool.limitPages) return 'grow the pool';
  if (sizePages > Math.min(vm.reservations.ceilingPages, vm.space.capacitySlots + poolPages)) return 'raise the size';
  return maxFiles > fs.inodes.maxFiles ? 'raise the limit of files' : undefined;
}

/** What changes to an ext4 mean for the mount under it. mount(8) repeats the limit of files from the fstab line. */
function changesUnder(upper: UpperFileSystem, { sizePages, poolPages, maxFiles = 0 }: Changes): Changes {
  if (maxFiles > upper.usage.totalFiles) throw invalid('the limit of files of an ext4 rises only with its size');
  return { poolPages, sizePages: sizePages === undefined ? undefined : upper.imagePagesFor(sizePages) };
}

/** Sets the pool and the size. Each step that changes something registers its reversal with `undo`. */
async function resize(
  state: MountState,
  { sizePages, poolPages }: Changes,
  undo: (step: () => unknown) => void,
  warn: (message: string) => void,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { vm, scheduler } = state;
  const [oldCeiling, oldPool] = [vm.reservations.ceilingPages, vm.pool.limitPages];
  if (sizePages !== undefined) {
    // First, so that a size below what is reserved is refused before any page has moved.
    await scheduler.run(vm.limitCapacity(Math.min(sizePages, oldCeiling)), signal);
    undo(() => {
      vm.reservations.ceilingPages = oldCeiling;
    });
  }
  if (poolPages !== undefined && poolPages !== oldPool) {
    if (sizePages !== undefined && poolPages < oldPool) {
      // The default swap file must grow by what the pool loses, before the pool can shrink.
      await state.resize(sizePages + oldPool - poolPages, () => undefined, signal);
      await scheduler.run(vm.limitCapacity(sizePages), signal);
    }
    await scheduler.run(resizePool(vm, poolPages), signal);
    undo(() => scheduler.run(resizePool(vm, oldPool)));
  }
  if (sizePages !== undefined) await state.resize(sizePages, warn, signal);
}

/** Makes all of the changes or none, and returns the warnings. */
export async function reconfigure(
  state: MountState,
  asked: Changes,
  permit: Permit,
  signal?: AbortSignal,
): Promise<string[]> {
  const { fs, upper } = state;
  requireWellFormed(asked);
  const changes = upper ? changesUnder(upper, asked) : asked;
  const raised = raisedBy(state, changes);
  if (raised) await permit(raised);
  const oldMaxFiles = fs.inodes.maxFiles;
  const limits = changes.maxFiles === undefined ? undefined : planLimits(changes.maxFiles);
  const warnings: string[] = [];
  const undoSteps: (() => unknown)[] = [];
  try {
    // A lower limit is set first and a higher one last, so that a rollback never has to lower it, which could fail.
    if (limits && limits.maxFiles < oldMaxFiles) {
      fs.setLimits(limits.maxFiles);
      undoSteps.push(() => fs.setLimits(oldMaxFiles));
    }
    const undo = (step: () => unknown): number => undoSteps.unshift(step);
    await resize(state, changes, undo, (warning) => warnings.push(warning), signal);
  } catch (error) {
    for (const step of undoSteps) {
      try {
        await step();
      } catch (failure) {
        if (failure instanceof InvariantError) state.log.bug('taking a change back', failure);
        const pool = formatPages(state.vm.pool.limitPages);
        state.log.write(`a failed change could not be taken back, and the pool is ${pool}: ${reasonOf(failure)}`);
      }
    }
    throw error;
  }
  if (limits && limits.maxFiles > oldMaxFiles) fs.setLimits(limits.maxFiles, limits.maxMetadataBytes);
  if (changes.sizePages !== undefined) await upper?.grow(changes.sizePages);
  if (changes.noAtime !== undefined) fs.times.tracksAccess = !changes.noAtime;
  return warnings;
}
