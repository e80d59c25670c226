import { ChainedHash, FIRST_KEY_FIELD, scramble } from '../base/chained-hash.js';
import { NONE, type RecordTable } from '../base/record-table.js';
import type { CacheId, PageIndex } from '../base/units.js';

const CACHE = FIRST_KEY_FIELD;
const PAGE = FIRST_KEY_FIELD + 1;
export const FIRST_VALUE_FIELD = FIRST_KEY_FIELD + 3;

export function hashKey(cacheId: CacheId, pageIndex: PageIndex): number {
  return scramble((pageIndex | 0) ^ Math.imul(cacheId, 0x9e3779b1) ^ Math.imul(pageIndex / 2 ** 32, 0x85ebca6b));
}

/** Finds records by cache and page index. Fields below `FIRST_VALUE_FIELD` belong to it. */
export class CacheKeyedHash {
  readonly chains: ChainedHash;

  constructor(private readonly records: RecordTable) {
    this.chains = new ChainedHash(records);
  }

  bucketOf(cacheId: CacheId, pageIndex: PageIndex): number {
    return this.chains.bucketOf(hashKey(cacheId, pageIndex));
  }

  find(cacheId: CacheId, pageIndex: PageIndex): number {
    let id = this.chains.firstIn(this.bucketOf(cacheId, pageIndex));
    while (id !== NONE && (this.cacheOf(id) !== cacheId || this.pageOf(id) !== pageIndex)) id = this.chains.next(id);
    return id;
  }

  insert(id: number, cacheId: CacheId, pageIndex: PageIndex): void {
    this.records.set(id, CACHE, cacheId);
    this.records.setWide(id, PAGE, pageIndex);
    this.chains.insert(id, hashKey(cacheId, pageIndex));
  }

  cacheOf(id: number): CacheId {
    return this.records.get(id, CACHE);
  }

  pageOf(id: number): PageIndex {
    return this.records.getWide(id, PAGE);
  }
}
