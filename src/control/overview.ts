/** What `top` shows. */
import { escapeName, type Name } from '../base/escape.js';
import type { MountState } from '../state/mount-state.js';
import type { Job } from '../vm/job.js';
import { labelOfCache, largestCaches } from './cache-views.js';
import { statusOf } from './status.js';
import type { Status } from './status-types.js';
import { DELETED } from './status-types.js';

const CACHES_PER_STEP = 128;

/** The regular files that hold data, and the pages that they hold, in RAM or in swap. */
export interface Use {
  files: number;
  pages: number;
}

export interface Overview {
  status: Status;
  caches: { id: number; path: string; size: number; residentPages: number; dirtyPages: number; swappedPages: number }[];
  /** By the root's subdirectories. `/` stands for the files in the root itself. */
  directories: (Use & { path: string })[];
  owners: (Use & { uid: number })[];
}

class UseTally<Key> {
  private readonly uses = new Map<Key, Use>();

  add(key: Key, pages: number): void {
    const use = this.uses.get(key) ?? { files: 0, pages: 0 };
    use.files++;
    use.pages += pages;
    this.uses.set(key, use);
  }

  largest(count: number): [Key, Use][] {
    return [...this.uses].sort(([, one], [, other]) => other.pages - one.pages).slice(0, count);
  }
}

/**
 * Each list has the `count` largest entries. Requests are served between the steps, so it is not an atomic snapshot.
 */
export function* overviewOf(state: MountState, count: number): Job<Overview> {
  const { vm, fs } = state;
  const directories = new UseTally<Name | undefined>();
  const owners = new UseTally<number>();
  let visited = 0;
  for (const { id, held } of vm.liveCaches()) {
    // The daemon does not see the files of an ext4.
    if (held.size > 0 && !state.upper) {
      directories.add(fs.tree.topLevelOf(id), held.size);
      owners.add(fs.inodes.ownerOf(id).uid, held.size);
    }
    if (++visited % CACHES_PER_STEP === 0) yield;
  }
  return {
    status: statusOf(state),
    caches: largestCaches(vm, count, (cache) => cache.held.size).map((cache) => {
      const { id, size, residentPages, dirtyPages, swappedPages } = cache;
      return { id, path: labelOfCache(fs, cache), size, residentPages, dirtyPages, swappedPages };
    }),
    directories: directories
      .largest(count)
      .map(([name, use]) => ({ path: name === undefined ? DELETED : `/${escapeName(name)}`, ...use })),
    owners: owners.largest(count).map(([uid, use]) => ({ uid, ...use })),
  };
}
