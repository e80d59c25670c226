import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { addon } from '../../src/host/addon.js';
import { PageChecksum } from '../../src/storage/page-checksum.js';
import { PageCipher } from '../../src/storage/page-cipher.js';
import { numberedPages, PAGE } from '../support/memory.js';

function sealed(codec, pages = numberedPages(7)) {
  const seals = new Int32Array(256 * codec.sealWords);
  return { seals, stored: Buffer.from(codec.seal(pages, seals)) };
}

describe.each([
  ['zlib checksums', () => new PageChecksum()],
  ['addon checksums', () => new PageChecksum(addon)],
  ["Node's cipher", () => new PageCipher()],
  ["the addon's cipher", () => new PageCipher(addon)],
])('%s', (_, create) => {
  test('give pages back, and leave the source alone', () => {
    const [codec, pages] = [create(), numberedPages(7)];
    const { stored, seals } = sealed(codec, pages);
    expect(codec.unseal(stored, seals)).toBe(7);
    expect(stored.equals(numberedPages(7)) && pages.equals(stored)).toBe(true);
  });

  test.each([0, 3, 6])('stop at a flipped bit in page %i', (page) => {
    const codec = create();
    const { stored, seals } = sealed(codec);
    stored[page * PAGE + 4095] ^= 0x80;
    expect(codec.unseal(stored, seals)).toBe(page);
  });

  test('open one at a time what was sealed in a run, and notice a change anywhere in it', () => {
    const codec = create();
    const { stored, seals } = sealed(codec);
    const open = (page, change = (_) => {}) => {
      const bytes = Buffer.from(stored.subarray(page * PAGE, (page + 1) * PAGE));
      change(bytes);
      return codec.unseal(bytes, seals.subarray(page * codec.sealWords));
    };
    expect([0, 1, 2, 3, 4, 5, 6].map((page) => open(page))).toEqual([1, 1, 1, 1, 1, 1, 1]);
    for (let at = 0; at < PAGE; at += 7) expect(open(1, (bytes) => bytes[at]++)).toBe(0);
  });

  test('refuse an older copy of the page', () => {
    const codec = create();
    const old = sealed(codec, numberedPages(1, 'old'));
    expect(codec.unseal(old.stored, sealed(codec, numberedPages(1, 'new')).seals)).toBe(0);
  });
});

describe.each([
  ['Node', undefined],
  ['the addon', addon],
])('encryption by %s', (_, engine) => {
  test('refuses the same bytes when they come from another slot', () => {
    const cipher = new PageCipher(engine);
    const [here, there] = [sealed(cipher), sealed(cipher)];
    expect(cipher.unseal(there.stored, here.seals)).toBe(0);
    expect(cipher.unseal(here.stored.subarray(PAGE), here.seals)).toBe(0);
  });

  test('never repeats a nonce, across 2^32 too', () => {
    const cipher = Object.assign(new PageCipher(engine), { nextNonce: 2 ** 32 - 10 });
    const nonces = [1, 2, 3].flatMap(() => {
      const { seals } = sealed(cipher);
      return Array.from({ length: 7 }, (_, page) => Buffer.from(seals.buffer).readBigUInt64LE(page * 24));
    });
    expect(nonces).toEqual(Array.from({ length: 21 }, (_, index) => 2n ** 32n - 10n + BigInt(index)));
  });
});

test('the addon and Node produce the same AES-256-GCM', () => {
  const key = randomBytes(32);
  expect(addon).toBeDefined();
  const [ours, reference] = [sealed(new PageCipher(addon, key)), sealed(new PageCipher(undefined, key))];
  expect(ours.stored.equals(reference.stored)).toBe(true);
  expect(ours.seals).toEqual(reference.seals);
});
