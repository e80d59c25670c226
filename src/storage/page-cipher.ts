/**
 * AES-256-GCM, one message a page, under a key that exists only in this object.
 *
 *   seal             | nonce counter: 8 bytes | tag: 16 bytes |
 *   nonce            | nonce counter: 8 bytes | 4 zero bytes  |
 *
 * Every encryption takes a new counter value, whether or not its write then succeeds. Seals stay in memory, so a
 * slot that is moved or replayed meets the wrong nonce and tag. Counters are little-endian.
 */
import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { SwapfsError } from '../base/errors.js';
import { MAX_RUN_SLOTS, PAGE_SIZE, pageView } from '../base/units.js';
import type { Addon } from '../host/addon.js';
import { transferBuffer } from '../host/transfer-buffer.js';
import type { PageCodec } from './page-codec.js';

const ALGORITHM = 'aes-256-gcm';
const SEAL_WORDS = 6;
const COUNTER_BYTES = 8;
const TAG_BYTES = 16;

interface Engine {
  encrypt(pages: Buffer, target: Buffer, seals: Int32Array): void;
  decrypt(pages: Buffer, seals: Int32Array): number;
}

function addonEngine(addon: Addon, key: Buffer): Engine {
  const cipher = addon.createCipher(key);
  return {
    encrypt: (pages, target, seals) => addon.encryptPages(cipher, pages, target, seals),
    decrypt: (pages, seals) => addon.decryptPages(cipher, pages, seals),
  };
}

/** The same construction through `node:crypto`, which costs a new cipher object a page. */
class NodeEngine implements Engine {
  private readonly nonce = Buffer.alloc(12);

  constructor(private readonly key: Buffer) {}

  encrypt(pages: Buffer, target: Buffer, seals: Int32Array): void {
    for (let page = 0; page * PAGE_SIZE < pages.length; page++) {
      const tag = this.prepare(seals, page);
      const cipher = createCipheriv(ALGORITHM, this.key, this.nonce);
      cipher.update(pageView(pages, page * PAGE_SIZE, 1)).copy(target, page * PAGE_SIZE);
      cipher.final();
      cipher.getAuthTag().copy(tag);
    }
  }

  decrypt(pages: Buffer, seals: Int32Array): number {
    let page = 0;
    for (; page * PAGE_SIZE < pages.length; page++) {
      const tag = this.prepare(seals, page);
      const decipher = createDecipheriv(ALGORITHM, this.key, this.nonce).setAuthTag(tag);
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

  /** Sets the nonce for one page, and returns a view of its tag. */
  private prepare(seals: Int32Array, page: number): Buffer {
    const seal = Buffer.from(seals.buffer, seals.byteOffset + page * SEAL_WORDS * 4, COUNTER_BYTES + TAG_BYTES);
    seal.copy(this.nonce, 0, 0, COUNTER_BYTES);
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

  seal(pages: Buffer, seals: Int32Array): Buffer {
    const pageCount = pages.length / PAGE_SIZE;
    if (this.nextNonce + pageCount > Number.MAX_SAFE_INTEGER) throw new SwapfsError('EIO', 'the key has no nonce left');
    for (let page = 0; page < pageCount; page++, this.nextNonce++) {
      seals[page * SEAL_WORDS] = this.nextNonce;
      seals[page * SEAL_WORDS + 1] = this.nextNonce / 2 ** 32;
    }
    const target = pageView(this.ciphertext, 0, pageCount);
    this.engine.encrypt(pages, target, seals);
    return target;
  }

  unseal(pages: Buffer, seals: Int32Array): number {
    return this.engine.decrypt(pages, seals);
  }
}
