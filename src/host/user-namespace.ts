import { readFileSync, statSync } from 'node:fs';
import { orNothing } from './process-info.js';

/** The kernel gives the first user namespace this fixed inode number. */
const INITIAL_NAMESPACE = 0xeffffffd;

/** A number that names this process's user namespace. Nothing in the initial one. */
export function userNamespaceId(): number | undefined {
  const id = orNothing(() => statSync('/proc/self/ns/user').ino);
  return id === INITIAL_NAMESPACE ? undefined : id;
}

/** What the parent namespace calls a uid of this one. */
export function outerUid(uid: number): number {
  const map = orNothing(() => readFileSync('/proc/self/uid_map', 'latin1')) ?? '';
  for (const line of map.trim().split('\n')) {
    const [inside, outside, count] = line.trim().split(/\s+/).map(Number);
    if (uid >= inside && uid < inside + count) return outside + uid - inside;
  }
  return uid;
}
