/** Whether a volume works, and how full it is. */
import { codeOf, reasonOf } from '../base/errors.js';
import type { Status } from '../control/status-types.js';
import { inTime } from '../host/time-limit.js';
import { readStatus } from '../mount/client.js';
import type { VolumeMount } from './volume-mount.js';

export interface VolumeHealth {
  readonly health: 'ok' | 'damaged' | 'stuck' | 'dead' | 'unmounted';
  /** What is wrong, unless `health` is `ok`. */
  readonly problem?: string;
  /** Only from a daemon that answers. */
  readonly status?: Status;
}

export interface Usage {
  readonly total: number;
  readonly used: number;
  readonly available: number;
}

const PROBLEMS = {
  stuck: 'the daemon does not answer; it may be stopped, frozen or waiting for a disk',
  dead: 'the daemon has died, and the contents are lost',
  unmounted: 'the volume is not mounted, and has no contents',
};

function damageOf({ counters, swapFiles }: Status): string | undefined {
  if (counters.lostPages > 0) return `data was lost: ${counters.lostPages} pages could not be stored or read back`;
  if (counters.integrityErrors > 0) return 'data was lost: the swap file returned other bytes than were written';
  const failed = swapFiles.find(({ state }) => state === 'failed');
  return failed && `the swap file has failed: ${failed.failure}`;
}

/** Never rejects. The daemon gets `limitMs` to answer the probe, and as long again for its status. */
export async function healthOf(mount: VolumeMount, limitMs: number): Promise<VolumeHealth> {
  const state = await mount.state(limitMs);
  if (state !== 'answers') return { health: state, problem: PROBLEMS[state] };
  try {
    const status = await inTime(mount.mountPoint, readStatus(mount.mountPoint), undefined, limitMs);
    const problem = damageOf(status);
    return { health: problem ? 'damaged' : 'ok', problem, status };
  } catch (error) {
    if (codeOf(error) === 'ETIMEDOUT') return { health: 'stuck', problem: PROBLEMS.stuck };
    return { health: mount.isMounted ? 'dead' : 'unmounted', problem: reasonOf(error) };
  }
}

/** What `df` and `df -i` show. */
export function usageOf({ capacity, files, pageSize }: Status): { bytes: Usage; inodes: Usage } {
  const [total, available] = [capacity.totalPages * pageSize, capacity.freePages * pageSize];
  return {
    bytes: { total, used: Math.max(0, total - available), available },
    inodes: { total: files.limit, used: files.used, available: Math.max(0, files.limit - files.used) },
  };
}
