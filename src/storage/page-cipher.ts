/**
 * AES-256-GCM, one message a page, under a key that exists only in this object.
 *
 *   seal             | nonce counter: 8 bytes | tag: 16 bytes |
 *   nonce            | nonce counter: 8 bytes | 4 zero bytes  |
 *   associated data  | cache id: 4 bytes      | page index: 8 bytes |      all little-endian
 *
 * Every encryption takes a new counter value, whether or not its write then succeeds.
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { SwapfsError } from '../base/errors.js';
import { type CacheId, MAX_RUN_SLOTS, PAGE_SIZE, type PageIndex, pageView } from '../base/units.js';
import type { Addon } from '../host/addon.js';
import { transferBuffer } from '../host/transfer-buffer.js';
import type { PageCodec } from './page-codec.js';

const ALGORITHM = 'aes-256-gcm';
const SEAL_WORDS = 6;
const COUNTER_BYTES = 8;
const TAG_BYTES = 16;

interface Engine {
  encrypt(pages: Buffer, target: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): void;
  decrypt(pages: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): number;
}

function addonEngine(addon: Addon, key: Buffer): Engine {
  const cipher = addon.createCipher(key);
  return {
    encrypt: (pages, target, seals, cacheId, page) => addon.encryptPages(cipher, pages, target, seals, cacheId, page),
    decrypt: (pages, seals, cacheId, page) => addon.decryptPages(cipher, pages, seals, cacheId, page),
  };
}

/** The same construction through `node:crypto`, which costs a new cipher object a page. */
class NodeEngine implements Engine {
  private readonly nonce = Buffer.alloc(12);
  private readonly identity = Buffer.alloc(12);

  constructor(private readonly key: Buffer) {}

  encrypt(pages: Buffer, target: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): void {
    for (let page = 0; page * PAGE_SIZE < pages.length; page++) {
      const tag = this.prepare(seals, page, cacheId, firstPage);
      const cipher = createCipheriv(ALGORITHM, this.key, this.nonce).setAAD(this.identity);
      cipher.update(pageView(pages, page * PAGE_SIZE, 1)).copy(target, page * PAGE_SIZE);
      cipher.final();
      cipher.getAuthTag().copy(tag);
    }
  }

  decrypt(pages: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): number {
    let page = 0;
    for (; page * PAGE_SIZE < pages.length; page++) {
      const tag = this.prepare(seals, page, cacheId, firstPage);
      const decipher = createDecipheriv(ALGORITHM, this.key, this.nonce).setAAD(this.identity).setAuthTag(tag);
      const plain = decipher.update(pageView(pages, page * PAGE_SIZE, 1));
      try {
        decipher.final();
      } catch {
        break;
      }
      plain.copy(pages, page * PAGE_SIZE);
    }
    return page;
  }

  /** Sets the nonce and the associated data for one page, and returns a view of its tag. */
  private prepare(seals: Int32Array, page: number, cacheId: CacheId, firstPage: PageIndex): Buffer {
    const seal = Buffer.from(seals.buffer, seals.byteOffset + page * SEAL_WORDS * 4, COUNTER_BYTES + TAG_BYTES);
    seal.copy(this.nonce, 0, 0, COUNTER_BYTES);
    this.identity.writeUInt32LE(cacheId, 0);
    this.identity.writeBigUInt64LE(BigInt(firstPage + page), 4);
    return seal.subarray(COUNTER_BYTES);
  }
}

export class PageCipher implements PageCodec {
  readonly sealWords = SEAL_WORDS;
  private nextNonce = 1;
  private readonly engine: Engine;
  private readonly ciphertext = transferBuffer(MAX_RUN_SLOTS * PAGE_SIZE);

  constructor(addon?: Addon, key: Buffer = randomBytes(32)) {
    this.engine = addon ? addonEngine(addon, key) : new NodeEngine(key);
  }

  seal(pages: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): Buffer {
    const pageCount = pages.length / PAGE_SIZE;
    if (this.nextNonce + pageCount > Number.MAX_SAFE_INTEGER) throw new SwapfsError('EIO', 'the key has no nonce left');
    for (let page = 0; page < pageCount; page++, this.nextNonce++) {
      seals[page * SEAL_WORDS] = this.nextNonce;
      seals[page * SEAL_WORDS + 1] = this.nextNonce / 2 ** 32;
    }
    const target = pageView(this.ciphertext, 0, pageCount);
    this.engine.encrypt(pages, target, seals, cacheId, firstPage);
    return target;
  }

  unseal(pages: Buffer, seals: Int32Array, cacheId: CacheId, firstPage: PageIndex): number {
    return this.engine.decrypt(pages, seals, cacheId, firstPage);
  }
}
