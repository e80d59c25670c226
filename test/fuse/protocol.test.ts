import { expect, test } from 'vitest';
import { verifyFileSystem } from '../../src/fs/verify.js';
import { InitFlag, InitFlag2, Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { acl } from '../support/acl.js';
import { connect, name, words } from '../support/kernel-stand-in.js';
import { Random } from '../support/random.mjs';

const [EIO, EINVAL, ENOSPC, ENOSYS, EPROTO, ESTALE] = [5, 22, 28, 38, 71, 116];

test('agrees with Linux 5.4 on what both sides have, and refuses a far older kernel', () => {
  const { ask } = connect();
  const offered = (1 << 26) - 1;
  const { body } = ask(Opcode.INIT, 0, words(7, 31, 131072, offered));
  const [minor, flags] = [body.readUInt32LE(4), body.readUInt32LE(12)];
  expect([body.length, minor, flags & ~offered, flags & InitFlag.WRITEBACK_CACHE]).toEqual([64, 31, 0, 0]);
  expect([flags & InitFlag.MAX_PAGES, body.readUInt32LE(20), body.readUInt16LE(28)]).toEqual([
    InitFlag.MAX_PAGES,
    1 << 20,
    256,
  ]);
  expect(ask(Opcode.INIT, 0, words(7, 12, 0, 0)).errno).toBe(EPROTO);
});

test.each([4096, 16_384, 65_536])('with pages of %i bytes the kernel may ask for 1 MiB and no more', (pageBytes) => {
  const { body } = connect({ pageBytes }).ask(Opcode.INIT, 0, words(7, 38, 0, InitFlag.MAX_PAGES));
  expect(body.readUInt16LE(28) * pageBytes).toBe(1 << 20);
});

test('fails a request whose answer would pass for the end of a file or a listing', () => {
  const { ask, create } = connect();
  const reading = (count) => words(0, 0, 0, 0, count, 0, 0, 0, 0, 0);
  expect(ask(Opcode.READ, create('f'), reading((1 << 20) + 1)).errno).toBe(EIO);
  expect(ask(Opcode.READDIR, 1, reading(8)).errno).toBe(EINVAL);
});

test('takes FLUSH with the write-back cache, without which Linux 5.4 would not fail close', () => {
  const flush = (writebackCache) => connect({ writebackCache }).ask(Opcode.FLUSH, 1, Buffer.alloc(24)).errno;
  expect([flush(true), flush(false)]).toEqual([0, ENOSYS]);
});

test.each([
  [31, ENOSYS],
  [32, 0],
])('copies ranges only for a kernel that drops the stale pages (7.%i)', (minor, errno) => {
  const { ask, create } = connect();
  ask(Opcode.INIT, 0, words(7, minor, 0, 0));
  const range = words(0, 0, 0, 0, create('to'), 0, 0, 0, 0, 0, 1, 0, 0, 0);
  expect(ask(Opcode.COPY_FILE_RANGE, create('from'), range).errno).toBe(errno);
  expect(ask(Opcode.COPY_FILE_RANGE_64, create('again'), range).errno).toBe(errno);
});

test('allows idmapped mounts if the kernel offers them', () => {
  const agreed = (offered) =>
    connect()
      .ask(Opcode.INIT, 0, words(7, 41, 0, InitFlag.INIT_EXT, offered))
      .body.readUInt32LE(32);
  expect([agreed(0xef), agreed(0xffef)]).toEqual([0, InitFlag2.ALLOW_IDMAP]);
});

test.each([
  [0, 0],
  [InitFlag.NO_OPENDIR_SUPPORT, ENOSYS],
])('declines OPENDIR only for a kernel that can do without (%i)', (offered, errno) => {
  const { ask } = connect();
  ask(Opcode.INIT, 0, words(7, 31, 0, offered));
  expect(ask(Opcode.OPENDIR, 1, words(0, 0)).errno).toBe(errno);
});

test('takes an ACL in the short form of SETXATTR that Linux 5.4 sends', () => {
  const { ask, create, state } = connect();
  ask(Opcode.INIT, 0, words(7, 31, 0, (1 << 26) - 1));
  const [ino, value] = [create('f'), Buffer.from(acl('u::7,u:5:7,g::0,m::5,o::1'), 'latin1')];
  ask(Opcode.SETXATTR, ino, words(value.length, 0), name('system.posix_acl_access'), value);
  expect(state.fs.stat(ino).mode).toBe(0o100751);
});

test('gives the root a generation of 0, since older kernels take any other for a broken root', () => {
  const { body } = connect().ask(Opcode.LOOKUP, 1, name('..'));
  expect([body.readBigUInt64LE(0), body.readBigUInt64LE(8)]).toEqual([1n, 0n]);
});

test('answers an unknown request with ENOSYS, and an interrupt of no request with nothing', () => {
  const { ask } = connect();
  expect([ask(4096, 1).errno, ask(50, 1).errno, ask(Opcode.INTERRUPT, 0, words(99, 0))]).toEqual([
    ENOSYS,
    ENOSYS,
    undefined,
  ]);
});

test('keeps an unlinked inode until every lookup of it is forgotten', () => {
  const { ask, create } = connect();
  const ino = create('f');
  ask(Opcode.LOOKUP, 1, name('f'));
  ask(Opcode.READDIRPLUS, 1, words(0, 0, 0, 0, 4096, 0, 0, 0, 0, 0));
  ask(Opcode.UNLINK, 1, name('f'));
  ask(Opcode.FORGET, ino, words(2, 0));
  expect(ask(Opcode.GETATTR, ino).errno).toBe(0);
  ask(Opcode.BATCH_FORGET, 0, words(1, 0, ino, 0, 1, 0));
  expect(ask(Opcode.GETATTR, ino).errno).toBe(ESTALE);
});

test.each([
  [true, 0],
  [false, ENOSPC],
])('a request for room that overtakes a forget waits for it (it comes: %s)', (comes, errno) => {
  const { ask, send, create, session, answers } = connect();
  const resize = (ino) => send(Opcode.SETATTR, ino, words(8, 0, 0, 0, 65536, 0), Buffer.alloc(64));
  const [old, next] = [create('old'), create('next')];
  resize(old);
  ask(Opcode.UNLINK, 1, name('old'));
  const id = resize(next);
  expect(answers.has(id)).toBe(false);
  if (comes) ask(Opcode.FORGET, old, words(1, 0));
  session.retryAfterForgets();
  expect(answers.get(id).errno).toBe(errno);
});

test.each([1, 2, 3, 4])('random requests get one answer each and break nothing (seed %i)', async (seed) => {
  const { state, session, logged, answers, send } = connect();
  const random = new Random(seed);
  const interesting = [0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 8, 13, 14, 4096, 0o100644, 0o40755, 0x7fffffff, 0xffffffff];
  const expected = [];
  for (let index = 0; index < 8000; index++) {
    const opcode = random.oneIn(30) ? random.below(70) : random.pick(Object.values(Opcode));
    const numbers = words(
      ...Array.from({ length: random.pick([0, 1, 2, 2, 4, 4, 10, 10, 22]) }, () => random.pick(interesting)),
    );
    const names = Array.from({ length: random.below(3) }, () =>
      name(random.pick(['a', 'b', '', '.', '..', '.swap', 'a/b', 'user.a'])),
    );
    const body = Buffer.concat([numbers, ...names]);
    const id = send(
      opcode,
      random.oneIn(3) ? 1 : random.below(20),
      random.oneIn(10) ? body.subarray(0, random.below(body.length)) : body,
    );
    if (![Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT].includes(opcode)) expected.push(id);
    if (index % 50 > 0) continue;
    await new Promise(setImmediate);
    verifyFileSystem(state.fs);
  }
  session.retryAfterForgets();
  await expect.poll(() => [...answers.keys()].sort((left, right) => left - right)).toEqual(expected);
  expect(logged.filter((line) => !line.includes('could not be stored'))).toEqual([]);
  expect([...answers.values()].filter(({ errno }) => errno === 0).length).toBeGreaterThan(500);
});
