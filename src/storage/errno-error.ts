import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';

/** A system error as Node makes them, from the negative errno that the addon returns. */
export function errnoError(errno: number): NodeJS.ErrnoException {
  // libuv has no name for this one.
  const code = errno === -constants.errno.EDQUOT ? 'EDQUOT' : getSystemErrorName(errno);
  return Object.assign(new Error(code), { code, errno });
}
