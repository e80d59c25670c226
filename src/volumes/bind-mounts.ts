/** Bind mounts and per-mount flags. They need root and the addon. */
import { SwapfsError, withContext } from '../base/errors.js';
import { type Addon, addonProblem } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { systemError } from '../host/children.js';
import { mountingAddon, remountInChild } from '../host/mount-calls.js';
import { mountAt } from '../host/mount-table.js';
import { flagBits } from '../mount/kernel-flags.js';

export const MS_BIND = 1 << 12;

export function requireMountCalls(): Addon {
  const calls = mountingAddon();
  if (calls) return calls;
  throw new SwapfsError('EPERM', `cannot make bind mounts: ${addonProblem ?? 'that needs root with CAP_SYS_ADMIN'}`);
}

/** mount(2). It blocks, so neither path may need a lookup in a mount that could be stuck. */
export function mountSync(source: string, target: string, type: string, bits: number): void {
  const result = requireMountCalls().mount(cStrings(source), cStrings(target), cStrings(type), bits, cStrings(''));
  if (result < 0) throw withContext(systemError(-result), `cannot mount ${target}`);
}

/** Changes this one mount. Later bind mounts inherit the flags; its copies in other namespaces keep theirs. */
export async function addMountFlags(point: string, flags: readonly string[]): Promise<void> {
  const current = mountAt(point)?.options.filter((flag) => flag !== 'rw') ?? [];
  await remountInChild(requireMountCalls(), point, MS_BIND | flagBits([...current, ...flags])).catch((error) => {
    throw withContext(error, `cannot make ${point} ${flags.join(',')}`);
  });
}
