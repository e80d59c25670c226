import { createHash } from 'node:crypto';
import { FileSystem } from '../../src/fs/filesystem.js';
import { loadCompression } from '../../src/storage/compression.js';
import { PageChecksum } from '../../src/storage/page-checksum.js';
import { VirtualMemory } from '../../src/vm/virtual-memory.js';
import { MemoryStorage } from './memory-storage.mjs';

export const PAGE = 4096;

/** A swap system over storages in memory. `swap` lists slot counts, or `[slots, priority]`. */
export function createMemory({ pool = 0, swap = [], compress = 'off', ...options } = {}) {
  const clock = { now: 0 };
  const logged = [];
  const vm = new VirtualMemory({
    poolPages: pool,
    overcommit: false,
    pageOut: 'close',
    codec: new PageChecksum(),
    compression: loadCompression(compress, () => {}),
    now: () => clock.now,
    log: (message) => logged.push(message),
    ...options,
  });
  const storages = swap.map((entry, index) => {
    const [slots, priority = 0] = [entry].flat();
    return vm.space.add(new MemoryStorage(`swap${index}`, slots), priority).storage;
  });
  return { vm, storages, clock, logged };
}

export function createFileSystem(options = {}) {
  const { vm } = createMemory({ pool: 64 });
  const root = { mode: 0o755, uid: 0, gid: 0 };
  return new FileSystem(vm, { root, maxFiles: 1e6, maxMetadataBytes: 1e8, now: Date.now, ...options });
}

/** Pages that each say which one they are. */
export function numberedPages(count, label = 'page') {
  return Buffer.concat(Array.from({ length: count }, (_, page) => Buffer.alloc(PAGE, `${label} ${page};`)));
}

/** Pages that each start with `noisyBytes` that do not compress. The same label gives the same bytes. */
export function noisyPages(count, label = 'noise', noisyBytes = PAGE) {
  const pages = createHash('shake128', { outputLength: count * PAGE })
    .update(label)
    .digest();
  for (let page = 0; page < count; page++) pages.fill(0x20, page * PAGE + noisyBytes, (page + 1) * PAGE);
  return pages;
}

export function contentOf(cache, offset = 0, length = cache.size - offset) {
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, cache.read(bytes, offset));
}

/** The `code` of what a call throws. */
export function codeThrownBy(call) {
  try {
    call();
  } catch (error) {
    return error.code ?? error;
  }
  return undefined;
}
