/**
 * Who made a request. It never names supplementary groups, and where the kernel offers idmapped mounts it names the
 * user and group only if it creates an inode. The rest is read from /proc, which is slow, so ask only when it matters.
 */
import { SwapfsError } from '../../../base/errors.js';
import type { MembershipTest, Owner } from '../../../fs/permissions.js';
import { groupsOf, statusField } from '../../../host/process-info.js';
import { UNKNOWN_ID } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';

/** The real, effective and saved ids come before the one for files. */
const FILE_ID_COLUMN = 3;

/** `NaN` for a caller that /proc does not show. */
function callerId(given: number, pid: number, field: 'Uid' | 'Gid'): number {
  return given === UNKNOWN_ID ? Number(statusField(pid, field)?.split('\t')[FILE_ID_COLUMN]) : given;
}

/** Whether the caller is that user, or root. */
export function actsAs({ uid, pid }: Request, user: number): boolean {
  return [0, user].includes(callerId(uid, pid, 'Uid'));
}

/** Root counts as a member of every group. */
export function membershipOf(request: Request): MembershipTest {
  const { gid, pid } = request;
  return (group) => actsAs(request, 0) || callerId(gid, pid, 'Gid') === group || groupsOf(pid).includes(group);
}

/** The owner of the inode that the request creates. An idmapped mount may have none for this caller. */
export function creatorOf({ uid, gid }: Request): Owner {
  if (uid === UNKNOWN_ID || gid === UNKNOWN_ID) throw new SwapfsError('EOVERFLOW');
  return { uid, gid };
}
