import { expect, test } from 'vitest';
import { ACCESS_ACL, DEFAULT_ACL } from '../../src/fs/acl.js';
import { verifyFileSystem } from '../../src/fs/verify.js';
import { acl } from '../support/acl.js';
import { codeThrownBy, createFileSystem } from '../support/memory.js';

const ROOT = 1;
const FILE = { mode: 0o100666, uid: 0, gid: 0, umask: 0o077 };
const SHARED = acl('u::7,u:1000:7,g::5,m::7,o::1');

const setAcl = (fs, ino, name, value, isMember = true) => fs.changeAttribute(ino, name, value, 0, () => isMember);
const permissionsOf = (fs, ino) => [
  fs.stat(ino).mode,
  ...[ACCESS_ACL, DEFAULT_ACL].map((name) => fs.inodes.attributes.get(ino, name)),
];

test('a default ACL takes the place of the umask, and directories pass it on', () => {
  const fs = createFileSystem();
  const create = (name, inode) => permissionsOf(fs, fs.tree.create(ROOT, name, { ...FILE, ...inode }));
  expect(create('before', {})).toEqual([0o100600, undefined, undefined]);
  setAcl(fs, ROOT, DEFAULT_ACL, SHARED);
  expect(create('f', {})).toEqual([0o100660, acl('u::6,u:1000:7,g::5,m::6,o::0'), undefined]);
  expect(create('d', { mode: 0o41777 })).toEqual([0o41771, SHARED, SHARED]);
  expect(create('l', { mode: 0o120777, symlinkTarget: 'f' })).toEqual([0o120777, undefined, undefined]);
  verifyFileSystem(fs);
});

test('the mode and the access ACL follow each other, and one that a mode can say is not stored', () => {
  const fs = createFileSystem();
  const ino = fs.tree.create(ROOT, 'f', { ...FILE, mode: 0o106666 });
  const withoutAcl = fs.budget.usedBytes;
  setAcl(fs, ino, ACCESS_ACL, SHARED);
  expect(fs.stat(ino).mode).toBe(0o106771);
  fs.change(ino, { mode: 0o2640 });
  expect(permissionsOf(fs, ino)).toEqual([0o102640, acl('u::6,u:1000:7,g::5,m::4,o::0'), undefined]);
  setAcl(fs, ino, ACCESS_ACL, acl('u::4,g::2,o::1'), false);
  expect([...permissionsOf(fs, ino), fs.budget.usedBytes]).toEqual([0o100421, undefined, undefined, withoutAcl]);
});

test('ACLs count against the budget, inherited ones too, and a refusal changes nothing', () => {
  const fs = createFileSystem({ maxMetadataBytes: 500 });
  setAcl(fs, ROOT, DEFAULT_ACL, SHARED);
  const attempts = [
    () => setAcl(fs, ROOT, ACCESS_ACL, SHARED),
    () => fs.tree.create(ROOT, 'f', FILE),
    () => fs.tree.createUnnamed(ROOT, FILE),
  ];
  expect(attempts.map(codeThrownBy)).toEqual(Array(3).fill('ENOSPC'));
  expect([fs.stat(ROOT).mode, fs.inodes.count]).toEqual([0o40755, 1]);
  verifyFileSystem(fs);
  setAcl(fs, ROOT, DEFAULT_ACL, undefined);
  expect(fs.budget.usedBytes).toBe(0);
});

test('a malformed ACL is refused', () => {
  const fs = createFileSystem();
  const wrongEntries = ['u::7,g::5', 'g::5,u::7,o::0', 'u::7,u:1:7,g::5,o::0', 'u::8,g::5,o::0'].map(acl);
  for (const value of ['', SHARED.slice(0, 4), SHARED.slice(0, -1), `\x01${SHARED.slice(1)}`, ...wrongEntries]) {
    expect(codeThrownBy(() => setAcl(fs, ROOT, ACCESS_ACL, value))).toBe('EINVAL');
  }
});

test('the check notices a mode that disagrees with its ACL', () => {
  const fs = createFileSystem();
  fs.inodes.attributes.store(ROOT, ACCESS_ACL, SHARED);
  expect(() => verifyFileSystem(fs)).toThrow(/disagree/);
});
