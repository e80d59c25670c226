import { groupsOf } from '../../../host/process-info.js';
import type { Request } from '../wire/request.js';

/** Whether the caller is root or in the group. A request names only the main group, so the others come from /proc. */
export function countsAsMember({ uid, gid, pid }: Request, group: number): boolean {
  return uid === 0 || gid === group || groupsOf(pid).includes(group);
}
