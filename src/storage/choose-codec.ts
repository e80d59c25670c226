import { addon } from '../host/addon.js';
import { PageChecksum } from './page-checksum.js';
import { PageCipher } from './page-cipher.js';
import type { PageCodec } from './page-codec.js';

/** Encryption authenticates each page, so it takes the checksum's place. */
export function chooseCodec(encrypt: boolean | undefined): PageCodec {
  return encrypt ? new PageCipher(addon) : new PageChecksum(addon);
}
