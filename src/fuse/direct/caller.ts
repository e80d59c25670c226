import { readFileSync } from 'node:fs';
import type { Request } from './request.js';

/** Whether the caller is root or in the group. A request names only the main group, so the others come from /proc. */
export function countsAsMember({ uid, gid, pid }: Request, group: number): boolean {
  if (uid === 0 || gid === group) return true;
  try {
    const groups = /^Groups:(.*)$/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? '';
    return groups.split(/\s+/).includes(String(group));
  } catch {
    return false;
  }
}
