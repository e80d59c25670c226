import { readFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { printable } from '../base/escape.js';
import { orNothing } from '../host/process-info.js';

/**
 * Maps the uids of local users and of the caller to names. Others stay numbers, since a directory service could hang.
 */
export function loadUserNames(): (uid: number) => string {
  const names = new Map<number, string>();
  for (const line of (orNothing(() => readFileSync('/etc/passwd', 'utf8')) ?? '').split('\n').reverse()) {
    const [name, , uid] = line.split(':');
    if (uid) names.set(Number(uid), name);
  }
  const caller = orNothing(() => userInfo());
  if (caller) names.set(caller.uid, caller.username);
  return (uid) => printable(names.get(uid) ?? String(uid));
}
