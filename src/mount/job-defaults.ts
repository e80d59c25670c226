import { basename } from 'node:path';
import type { MountOptions } from '../options/mount-options.js';
import { formatSwapSpec, parseSwapSpec } from '../storage/swap-spec.js';

/**
 * The defaults of `run` and of container volumes, which replace a job's tmpfs. Flags and saved settings override them.
 */
export const JOB_DEFAULTS: Readonly<MountOptions> = { overcommit: true, pageOut: 'pressure', compress: 'auto' };

/** Several jobs may start from the same saved settings, so each gets its own files beside the saved ones. */
export function privateSwap(saved: MountOptions, mountPoint: string): { specs: string[]; ownPaths: string[] } {
  const ownPaths: string[] = [];
  const specs = (saved.swap || []).map((text) => {
    const spec = parseSwapSpec(text);
    if (spec.slotCount === undefined || spec.path.startsWith('/dev/')) return text;
    const path = `${spec.path}.${basename(mountPoint)}`;
    ownPaths.push(path);
    return formatSwapSpec({ ...spec, path });
  });
  return { specs, ownPaths };
}
