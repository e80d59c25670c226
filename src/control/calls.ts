/** What the `swapfs` command and the library can ask of a daemon, through `.swap/.rpc`. Not a public interface. */

import { NO_SLOT } from '../base/units.js';
import { verifyFileSystem } from '../fs/verify.js';
import type { MountState } from '../state/mount-state.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import type { SwapoffResult } from '../vm/swapoff.js';
import { verifyData } from '../vm/verify.js';
import { pathOfCache } from './cache-views.js';
import type { Permit } from './caller-gate.js';
import type { Ctl } from './ctl.js';
import { explainFile, explainPage, type FileExplanation, type PageExplanation, type PageMapping } from './explain.js';
import { type Overview, overviewOf } from './overview.js';
import { type Changes, reconfigure } from './reconfigure.js';
import { mapSlots, type SlotMap } from './slot-map.js';
import { swapFileStatus } from './status.js';
import type { SwapFileStatus } from './status-types.js';

const MAX_DAMAGE_LISTED = 10_000;
const MAX_CELLS = 16_384;
const MAX_CACHES_LISTED = 256;

export interface Progress {
  done: number;
  total: number;
}

export interface CallContext {
  readonly state: MountState;
  readonly ctl: Ctl;
  readonly signal: AbortSignal;
  readonly permit: Permit;
  /** A long call sets this function, which reports how far it has got. */
  progress?: () => Progress;
}

export interface CheckResult {
  caches: number;
  usedSlots: number;
  storedPages: number;
  packs: number;
  sharedPages: number;
  /** The pages that were read back, whether stored whole or in packs. */
  slotsRead: number;
  damagedPages: number;
  /** The first damaged pages. `slot` is null for a lost page, and the pack's first slot for a packed page. */
  damage: { cache: number; path: string; page: number; slot: number | null; swapFile: string | null }[];
  failedFiles: SwapFileStatus[];
}

function clamp(count: number, most: number): number {
  return Math.min(Math.max(Math.floor(count) || 1, 1), most);
}

async function check(context: CallContext, { data }: { data: boolean }): Promise<CheckResult> {
  const { state, signal } = context;
  const { vm, fs } = state;
  await state.finishBackgroundWork(signal);
  verifyFileSystem(fs);
  const { cacheCount: caches, space, swapPager } = vm;
  const result: CheckResult = {
    caches,
    usedSlots: space.usedSlots,
    storedPages: swapPager.storedPages,
    packs: swapPager.packs.size,
    sharedPages: swapPager.sharedPages,
    slotsRead: 0,
    damagedPages: 0,
    damage: [],
    failedFiles: [],
  };
  if (data) {
    const pageInsBefore = vm.io.counters.pageIns;
    context.progress = () => ({ done: vm.io.counters.pageIns - pageInsBefore, total: result.storedPages });
    const job = verifyData(vm, (cache, page, slot) => {
      if (++result.damagedPages > MAX_DAMAGE_LISTED) return;
      const place = slot === NO_SLOT ? { slot: null, swapFile: null } : { slot, swapFile: space.fileOf(slot).path };
      const path = result.damage.at(-1)?.cache === cache.id ? result.damage[result.damage.length - 1].path : undefined;
      result.damage.push({ cache: cache.id, path: path ?? pathOfCache(fs, cache).slice(0, 4096), page, ...place });
    });
    result.slotsRead = await state.scheduler.run(job, signal);
  }
  result.failedFiles = space.files.filter((file) => file.failure !== undefined).map(swapFileStatus);
  return result;
}

export const CALLS = {
  check,

  pid: async (_context: CallContext, _input: object): Promise<number> => process.pid,

  ctl: ({ ctl, signal, permit }: CallContext, { line }: { line: string }): Promise<string> =>
    ctl.execute(Buffer.from(line), signal, permit),

  async swapon(
    { state, permit }: CallContext,
    { spec, force }: { spec: SwapSpec; force: boolean },
  ): Promise<{ file: SwapFileStatus; warnings: string[] }> {
    await permit('add a swap file');
    const warnings: string[] = [];
    const file = await state.swapon(spec, force, (warning) => warnings.push(warning));
    if (state.upper) warnings.push('the ext4 keeps its size until "swapfs ctl DIR size SIZE" raises it');
    return { file: swapFileStatus(file), warnings };
  },

  /** For `mount -o remount`. A mount that has a size keeps it when its pool shrinks, as it would at mount time. */
  async reconfigure({ state, permit, signal }: CallContext, changes: Changes): Promise<{ warnings: string[] }> {
    const { reservations, pool } = state.vm;
    const keepsSize = Number.isFinite(reservations.ceilingPages) && Number(changes.poolPages) < pool.limitPages;
    const sizePages =
      changes.sizePages ?? (keepsSize ? (state.upper?.usage.totalPages ?? reservations.ceilingPages) : undefined);
    return { warnings: await reconfigure(state, { ...changes, sizePages }, permit, signal) };
  },

  async swapoff(context: CallContext, { path }: { path: string }): Promise<SwapoffResult> {
    await context.permit('remove a swap file');
    return context.state.swapoff(path, context.signal, (file) => {
      const total = file.usedSlots;
      context.progress = () => ({ done: total - file.usedSlots, total });
    });
  },

  /** With `--fs ext4` the cache is the image whatever `ino` is, and the caller says which of its pages are the file's. */
  async explainFile(
    { state, signal }: CallContext,
    file: { ino: number; mappings?: PageMapping[] },
  ): Promise<FileExplanation> {
    await state.finishBackgroundWork(signal);
    return explainFile(state, state.upper?.image ?? file.ino, file.mappings);
  },

  async explainPage({ state, signal }: CallContext, where: { ino: number; offset: number }): Promise<PageExplanation> {
    await state.finishBackgroundWork(signal);
    return explainPage(state, state.upper?.image ?? where.ino, where.offset);
  },

  async map({ state, signal }: CallContext, most: { cells: number; caches: number }): Promise<SlotMap> {
    await state.finishBackgroundWork(signal);
    const job = mapSlots(state, clamp(most.cells, MAX_CELLS), clamp(most.caches, MAX_CACHES_LISTED));
    return state.scheduler.run(job, signal);
  },

  /** Unlike a report, this does not wait for background work, so `top` does not change the mount's behaviour. */
  overview({ state, signal }: CallContext, most: { caches: number }): Promise<Overview> {
    return state.scheduler.run(overviewOf(state, clamp(most.caches, MAX_CACHES_LISTED)), signal);
  },
};

export type CallName = keyof typeof CALLS;
export type CallInput<Name extends CallName> = Parameters<(typeof CALLS)[Name]>[1];
export type CallResult<Name extends CallName> = Awaited<ReturnType<(typeof CALLS)[Name]>>;
