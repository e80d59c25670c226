import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { bytesOf, printable, textOf } from '../base/escape.js';
import { formatBytes, formatPages } from '../base/size.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { isWithin } from '../host/real-path.js';
import type { MountState } from '../state/mount-state.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Job } from '../vm/job.js';
import type { Permit } from './caller-gate.js';
import { CTL_HELP, type CtlCommand, parseCtl } from './ctl-parser.js';
import { reconfigure } from './reconfigure.js';
import { diskBytesOf } from './status.js';

const CACHES_PER_STEP = 32;

/** Makes the next open of a file drop the kernel's copy of it, as far as the driver can. */
export type Invalidate = (ino: InodeNumber) => Promise<void>;

/** Carries out what is written to `ctl`, and remembers how the last command went. */
export class Ctl {
  private lastResult = 'no command has run';

  constructor(
    private readonly state: MountState,
    private readonly invalidate: Invalidate,
  ) {}

  describe(): Buffer {
    return Buffer.from(`${printable(this.lastResult)}\n\n${CTL_HELP}\n`);
  }

  /** Runs no command unless all of them parse, and stops at the first that fails. Returns the last one's result. */
  async execute(bytes: Buffer, signal: AbortSignal | undefined, permit: Permit): Promise<string> {
    try {
      let result = 'nothing to do';
      for (const command of parseCtl(bytes)) {
        result = await this.run(command, signal, permit);
        this.lastResult = `ok: ${command.verb}: ${result}`;
      }
      return result;
    } catch (error) {
      this.lastResult = `error: ${codeOf(error) ?? 'EIO'}: ${reasonOf(error)}`;
      throw error;
    }
  }

  private async run(command: CtlCommand, signal: AbortSignal | undefined, permit: Permit): Promise<string> {
    const { state } = this;
    const { vm, scheduler } = state;
    switch (command.verb) {
      case 'pageout':
      case 'drop': {
        const only = command.path === undefined ? undefined : this.cacheAt(command.path);
        const before = vm.io.counters.pageOuts;
        if (command.verb === 'pageout') await scheduler.run(this.pageOut(only, false), signal);
        else await this.drop(only, signal);
        return `${vm.io.counters.pageOuts - before} pages written, ${(only ?? vm.pool).residentPages} resident`;
      }
      case 'reclaim':
        await state.finishBackgroundWork(signal);
        return `${await scheduler.run(vm.cleaner.reclaimAll(), signal)} slots freed`;
      case 'memory':
        await reconfigure(state, { poolPages: command.limitPages }, permit, signal);
        return `the pool is ${formatPages(command.limitPages)}`;
      case 'size': {
        const warnings = await reconfigure(state, { sizePages: command.limitPages }, permit, signal);
        const { totalPages } = state.upper?.usage ?? vm.measureCapacity();
        return [`the capacity is ${formatPages(totalPages)}`, ...warnings].join('; warning: ');
      }
      case 'trim':
        await state.trim(signal);
        return `swap takes ${formatBytes(diskBytesOf(vm))} on disk`;
      case 'swapon': {
        await permit('add a swap file');
        const warnings: string[] = [];
        const file = await state.swapon(command.spec, command.force, (warning) => warnings.push(warning));
        return [`${file.path} has slots ${file.firstSlot}-${file.lastSlot}`, ...warnings].join('; warning: ');
      }
      case 'swapoff': {
        await permit('remove a swap file');
        const { movedPages, lostPages } = await state.swapoff(command.path, signal);
        return `${movedPages} pages moved, ${lostPages} unreadable`;
      }
    }
  }

  /** A path is taken from the root of the mount, with or without the mount point in front. */
  private cacheAt(path: Name): AnonymousCache {
    const { fs, settings } = this.state;
    const mountPoint = bytesOf(settings.mountPoint);
    const inside = isWithin(path, mountPoint) ? path.slice(mountPoint.length) : path;
    try {
      return fs.files.cacheOf(fs.tree.resolve(inside.split('/')));
    } catch (error) {
      if (!(error instanceof SwapfsError)) throw error;
      throw new SwapfsError(error.code, `${textOf(path)} is not a regular file of this mount`);
    }
  }

  private chosen(only: AnonymousCache | undefined): Iterable<AnonymousCache> {
    return only ? [only] : this.state.vm.liveCaches();
  }

  private async drop(only: AnonymousCache | undefined, signal: AbortSignal | undefined): Promise<void> {
    for (const cache of this.chosen(only)) {
      if (signal?.aborted) break;
      await this.invalidate(cache.id);
    }
    await this.state.scheduler.run(this.pageOut(only, true), signal);
  }

  private *pageOut(only: AnonymousCache | undefined, thenEvict: boolean): Job {
    const { cleaner } = this.state.vm;
    let visited = 0;
    // While free slots are low, the page cleaner reclaims the slots of clean pages. So clean pages are evicted first.
    if (thenEvict) yield* cleaner.evict(only);
    for (const cache of this.chosen(only)) {
      if (cache.dirty) yield* cleaner.pageOut(cache, thenEvict ? 'evict' : 'insist');
      if (++visited % CACHES_PER_STEP === 0) yield;
    }
    if (thenEvict) yield* cleaner.evict(only);
  }
}
