import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { SwapfsError, withContext } from '../base/errors.js';
import { addon } from './addon.js';
import { findProgram } from './programs.js';

const HELD_STATUS = 1;

/**
 * Takes an `flock`, which follows the inode whatever its name and ends with the descriptor, even after a
 * crash. Returns false if another descriptor holds it.
 */
export async function tryLock(descriptor: number, isShared: boolean = false): Promise<boolean> {
  if (addon) {
    const result = addon.tryLock(descriptor, Number(isShared));
    if (result === 0 || result === -constants.errno.EAGAIN) return result === 0;
    throw new SwapfsError('ENOLCK', `the swap file's filesystem refuses locks (errno ${-result}); use another disk`);
  }
  const flock = await findProgram('flock');
  if (!flock) throw new SwapfsError('ENOENT', 'cannot run flock (package util-linux) to lock the swap file');
  // The lock belongs to the open file, which the child shares, so it stays when the child exits.
  const child = spawn(flock, [isShared ? '-sn' : '-xn', '3'], {
    argv0: 'flock',
    stdio: ['ignore', 'ignore', 'ignore', descriptor],
  });
  const [status] = await once(child, 'exit').catch((error: unknown) => {
    throw withContext(error, 'cannot run flock (package util-linux) to lock the swap file');
  });
  if (status === 0 || status === HELD_STATUS) return status === 0;
  throw new SwapfsError('ENOLCK', `flock failed with status ${status} on the swap file; use another disk`);
}
