import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import { COLD_READ, SwapfsError } from '../../base/errors.js';
import { textOf } from '../../base/escape.js';
import { NONE } from '../../base/record-table.js';
import { PAGE_SIZE } from '../../base/units.js';
import type { ControlDirectory } from '../../control/control-directory.js';
import { PREFERRED_IO_BYTES, type Stat } from '../../fs/filesystem.js';
import { PERMISSION_BITS, S_IFDIR, S_IFLNK, S_IFREG } from '../../fs/mode.js';
import { millisecondsOf, timestampOf } from '../../fs/timestamps.js';
import type { DriverPort, InodeNumber } from '../../state/driver-port.js';
import { Truncations } from '../truncations.js';
import { waitWhile } from '../unfinished-calls.js';
import { accessOf, Writers } from '../writers.js';
import type { Binding, NativeRequest } from './binding.js';
import { Handles, type OpenFile } from './handles.js';
import { Paths, rawBytes } from './paths.js';

/** A control file's handle is its own plus this. */
const CONTROL_HANDLES = 2 ** 30;
/** No report is longer. A short read tells the kernel where one really ends. */
const UNREAD_CONTROL_BYTES = 64 << 20;
/** `release` arrives after close(2) has returned, so a file counts as busy only if it stays open this long. */
const RELEASE_WAIT_MS = 500;
const UNCHANGED_ID = 0xffff_ffff;
/** A listing is handed over whole. Longer ones go without types and inode numbers, which take more room than names. */
const MAX_TYPED_ENTRIES = 100_000;
const NO_VALUES = new Uint32Array(18);

/** A count or a negative errno, and what else the binding wants for that kind of request. */
type Answer = readonly [result: number, ...values: unknown[]];
const DONE: Answer = [0];

function joined(low: number, high: number): number {
  return high * 2 ** 32 + low;
}

function encodeStat(stat: Stat): Uint32Array {
  const words = new Uint32Array(NO_VALUES.length);
  const putWide = (index: number, value: number): void => {
    words[index] = value;
    words[index + 1] = value / 2 ** 32;
  };
  words.set([stat.mode, stat.uid, stat.gid, 0, 0, 0, stat.linkCount, stat.ino, stat.device, PREFERRED_IO_BYTES]);
  putWide(3, stat.size);
  putWide(10, stat.blocks);
  // The binding's times have no sign.
  putWide(12, Math.max(0, millisecondsOf(stat.atime)));
  putWide(14, Math.max(0, millisecondsOf(stat.mtime)));
  putWide(16, Math.max(0, millisecondsOf(stat.ctime)));
  return words;
}

/** Translates libfuse's calls, which come with paths, into those of the filesystem. */
export function registerOperations(binding: Binding, port: DriverPort, control: ControlDirectory): void {
  const { fs, log } = port;
  const { files, tree } = fs;
  const paths = new Paths(fs);
  const writers = new Writers(fs, false);
  const truncations = new Truncations(fs);
  const handles = new Handles();
  const inodeIn = (handle: number): InodeNumber => handles.get(handle).ino;
  // The binding does not say who calls, but without allow_other that can only be the mount's owner.
  const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

  /** For the log, the inode in which a call wanted room, and how much if it says so. */
  function roomAskedBy(operation: string, args: unknown[]): [ino: InodeNumber, byteCount: number] {
    const [path, first, second, third] = args as [string, number, number, number];
    if (operation === 'write') return [inodeOf(path, first), third];
    if (operation === 'truncate') return [paths.nearest(path), joined(first, second)];
    if (operation === 'ftruncate') return [inodeOf(path, first), joined(second, third)];
    return [paths.nearest(args.findLast((argument) => typeof argument === 'string') ?? '/'), 0];
  }

  function statOf(ino: InodeNumber): Stat {
    if (!control.isFile(ino)) return writers.stat(ino);
    // `sendfile` stops at the size that the kernel got before the open, which libfuse cannot make it forget.
    const stat = control.stat(ino);
    return stat.size > 0 ? stat : { ...stat, size: UNREAD_CONTROL_BYTES };
  }

  /** `valuesOnError` gives what the binding reads even from a failed request. */
  function on<Args extends unknown[]>(
    operation: string,
    perform: (request: NativeRequest, ...args: Args) => Answer | Promise<Answer>,
    valuesOnError: (...args: NoInfer<Args>) => unknown[] = () => [],
  ): void {
    const signal = binding.signal(operation);
    binding.on(operation, (request, _opcode, ...rest) => {
      const args = rest as unknown[] as Args;
      const answer = (values: Answer): void => {
        signal(request, ...values);
        port.wake();
      };
      const fail = (error: unknown): void => {
        // The answer goes first: a caller that never gets one cannot even be killed.
        answer([-(error instanceof SwapfsError ? error.errno : constants.errno.EIO), ...valuesOnError(...args)]);
        if (!(error instanceof SwapfsError)) log.bug(operation, error);
        else if (error.code === 'ENOSPC') port.noteNoSpace(...roomAskedBy(operation, args), error.message);
      };
      let outcome: Answer | Promise<Answer>;
      try {
        outcome = perform(request, ...args);
      } catch (error) {
        fail(error);
        return;
      }
      if (outcome instanceof Promise) outcome.then(answer, fail);
      else answer(outcome);
    });
  }

  /** For requests that answer with nothing but success. */
  function onChange<Args extends unknown[]>(operation: string, perform: (...args: Args) => unknown): void {
    on(operation, (_request, ...args: Args) => {
      const outcome = perform(...args);
      return outcome instanceof Promise ? outcome.then(() => DONE) : DONE;
    });
  }

  function make(path: string, mode: number, device?: number, symlinkTarget?: string): InodeNumber {
    return paths.create(path, { ...owner, mode, device, symlinkTarget });
  }

  function inodeOf(path: string, handle: number): InodeNumber {
    return handle > 0 && handle < CONTROL_HANDLES ? inodeIn(handle) : paths.resolve(path);
  }

  /** Returns the handle. */
  function openData(file: OpenFile): number {
    files.open(file.ino);
    writers.open(file.ino, file.access);
    return handles.add(file);
  }

  /** Runs an action unless it would leave the kernel's cache of another hard link wrong. */
  function unlessBusy<Result>(
    ino: InodeNumber,
    isBusy: () => boolean,
    action: () => Result | Promise<Result>,
  ): Result | Promise<Result> {
    if (!paths.wasLinked(ino) || !isBusy()) return action();
    const deadline = performance.now() + RELEASE_WAIT_MS;
    return waitWhile(() => isBusy() && performance.now() < deadline).then(() => {
      if (!isBusy()) return action();
      log.write(
        `EBUSY for inode ${ino}: it is open through another hard link, which only --driver direct can keep in step`,
      );
      throw new SwapfsError('EBUSY');
    });
  }

  /** As write(2), but a write-back is never short, and what it cannot store is marked as lost. */
  function write(request: NativeRequest, ino: InodeNumber, bytes: Buffer, byteOffset: number): number {
    const isWriteBack = (): boolean => writers.mayBeMapped(ino) && binding.isWriteBack(request);
    let count = 0;
    try {
      count = files.write(ino, bytes, byteOffset);
      if (count === bytes.length || !isWriteBack()) return count;
    } catch (error) {
      if (error === COLD_READ || !isWriteBack()) throw error;
      if (!(error instanceof SwapfsError)) log.bug('write', error);
    }
    writers.storeWriteBack(ino, bytes.subarray(count), byteOffset + count);
    return bytes.length;
  }

  function truncate(ino: InodeNumber, entry: () => string, size: number): Promise<void> | void {
    const apply = (): void => {
      truncations.note(ino, size, 0);
      fs.change(ino, { size });
    };
    return unlessBusy(
      ino,
      () => handles.isOpenElsewhere(ino, entry()) && size < files.sizeOf(ino),
      () => (files.isLarge(ino) ? port.run(truncations.shrinkInSteps(ino, size)).then(apply) : apply()),
    );
  }

  /**
   * Runs a read or write, first letting other requests by if it needs cold slots. It does not run while `isDelayed`.
   */
  function transfer(
    ino: InodeNumber,
    bytes: Buffer,
    byteOffset: number,
    move: () => number,
    isDelayed: () => boolean = () => false,
  ): Answer | Promise<Answer> {
    const finish = (): Answer | Promise<Answer> =>
      isDelayed() ? waitWhile(isDelayed).then(finish) : [move(), 0, bytes.buffer];
    if (isDelayed()) return finish();
    const count = port.withoutWaiting(move);
    if (count !== COLD_READ) return [count, 0, bytes.buffer];
    return files.fetch(ino, byteOffset, bytes.length).then(finish);
  }

  type Transfer = [path: string, handle: number, bytes: Buffer, length: number, low: number, high: number];
  // The binding detaches the buffer that it is given back, and aborts the process if it is given none.
  const giveBack = (...[, , bytes]: Transfer): unknown[] => [0, bytes.buffer];
  const noValues = (): unknown[] => [NO_VALUES];

  on(
    'getattr',
    (_, path: string) => {
      const ino = paths.find(path);
      return ino === NONE ? [-constants.errno.ENOENT, NO_VALUES] : [0, encodeStat(statOf(ino))];
    },
    noValues,
  );
  on('fgetattr', (_, path: string, handle: number) => [0, encodeStat(statOf(inodeOf(path, handle)))], noValues);
  on(
    'statfs',
    () => {
      const { totalPages, freePages, totalFiles, freeFiles, maxNameBytes } = fs.usage();
      const pages = [totalPages, freePages, freePages];
      return [0, Uint32Array.of(PAGE_SIZE, PAGE_SIZE, ...pages, totalFiles, freeFiles, freeFiles, 0, 0, maxNameBytes)];
    },
    noValues,
  );
  on(
    'readdir',
    (_, path: string) => {
      const directory = paths.resolve(path);
      const isTyped = tree.entries.countIn(directory) <= MAX_TYPED_ENTRIES;
      const names: string[] = [];
      const stats: Uint32Array[] = [];
      tree.list(directory, 0, (name, ino) => {
        names.push(textOf(name));
        if (isTyped) stats.push(encodeStat(fs.stat(ino)));
        return true;
      });
      fs.times.noteAccessed(directory);
      return [0, names, stats];
    },
    () => [[], []],
  );
  on(
    'readlink',
    (_, path: string) => [0, textOf(fs.readSymlink(paths.resolve(path)))],
    () => [''],
  );
  on(
    'create',
    (request, path: string, mode: number) => {
      const ino = make(path, S_IFREG | (mode & PERMISSION_BITS));
      return [0, openData({ ino, access: accessOf(binding.createFlags(request)), entry: paths.entryOf(path) })];
    },
    () => [0],
  );
  on(
    'open',
    (request, path: string, flags: number) => {
      const ino = paths.resolve(path);
      if (!control.owns(ino)) {
        const file = { ino, access: accessOf(flags), entry: paths.entryOf(path) };
        return unlessBusy(
          ino,
          () => handles.conflicts(file),
          (): Answer => {
            // The kernel drops its cache at an open, even mapped pages that are pinned for I/O. That is needed only for a
            // file with several names, each of which has a cache of its own.
            if (fs.inodes.openCount(ino) > 0 && !paths.wasLinked(ino)) binding.keepKernelCache(request);
            return [0, openData(file)];
          },
        );
      }
      return control.open(ino, flags).then((handle) => {
        binding.bypassKernelCache(request);
        return [0, CONTROL_HANDLES + handle];
      });
    },
    () => [0],
  );
  on<Transfer>(
    'read',
    (_, ...[, handle, bytes, , low, high]: Transfer) => {
      const byteOffset = joined(low, high);
      if (handle < CONTROL_HANDLES) {
        const { ino, access } = handles.get(handle);
        writers.requireRoomToMap(ino, access, byteOffset, bytes.length);
        const isDelayed = (): boolean => truncations.delays(ino, byteOffset + bytes.length);
        return transfer(ino, bytes, byteOffset, () => files.read(ino, bytes, byteOffset), isDelayed);
      }
      const reading = control.file(handle - CONTROL_HANDLES).read(byteOffset, bytes.length);
      return reading.then((content) => [content.copy(bytes), 0, bytes.buffer]);
    },
    giveBack,
  );
  on<Transfer>(
    'write',
    (request, ...[, handle, bytes, length, low, high]: Transfer) => {
      const byteOffset = joined(low, high);
      if (handle < CONTROL_HANDLES) {
        const file = handles.get(handle);
        const { ino } = file;
        // Each hard link has its own kernel inode, and lock.
        if (!paths.wasLinked(ino)) truncations.noteWrite(ino);
        return unlessBusy(
          ino,
          () => byteOffset < files.sizeOf(ino) && handles.isOpenElsewhere(ino, file.entry),
          () => transfer(ino, bytes, byteOffset, () => write(request, ino, bytes, byteOffset)),
        );
      }
      const writing = control.file(handle - CONTROL_HANDLES).write(bytes);
      return writing.then(() => [length, 0, bytes.buffer]);
    },
    giveBack,
  );
  on('utimens', (request, path: string) => {
    const [atime, mtime] = binding.times(request).map(timestampOf);
    fs.change(paths.resolve(path), { atime, mtime });
    return DONE;
  });

  // `release` arrives after close(2) has returned, perhaps after the open of a report. `flush` comes in time.
  onChange('flush', (_: string, handle: number) => handle < CONTROL_HANDLES && files.flush(inodeIn(handle)));
  onChange(
    'fsync',
    (_: string, _dataOnly: number, handle: number) => handle < CONTROL_HANDLES && port.run(files.sync(inodeIn(handle))),
  );
  onChange('release', (_: string, handle: number) => {
    if (handle >= CONTROL_HANDLES) return control.close(handle - CONTROL_HANDLES);
    const { ino, access } = handles.remove(handle);
    writers.release(ino, access);
    paths.noteClosing(ino);
    return files.release(ino);
  });
  onChange('truncate', (path: string, low: number, high: number) =>
    truncate(paths.resolve(path), () => paths.entryOf(path), joined(low, high)),
  );
  onChange('ftruncate', (path: string, handle: number, low: number, high: number) =>
    truncate(inodeOf(path, handle), () => paths.entryOf(path), joined(low, high)),
  );
  onChange('chmod', (path: string, mode: number) => fs.change(paths.resolve(path), { mode }));
  onChange('chown', (path: string, uid: number, gid: number) =>
    fs.change(paths.resolve(path), {
      uid: uid === UNCHANGED_ID ? undefined : uid,
      gid: gid === UNCHANGED_ID ? undefined : gid,
    }),
  );
  onChange('mknod', (path: string, mode: number, device: number) => make(path, mode, device));
  onChange('mkdir', (path: string, mode: number) => make(path, S_IFDIR | (mode & PERMISSION_BITS)));
  onChange('symlink', (target: string, path: string) => make(path, S_IFLNK | 0o777, 0, rawBytes(target)));
  onChange('link', (from: string, to: string) => paths.link(from, to));
  onChange('unlink', (path: string) => paths.unlink(path));
  onChange('rmdir', (path: string) => tree.removeDirectory(...paths.resolveParent(path)));
  onChange('rename', (from: string, to: string) => {
    const [ino, entry] = [paths.resolve(from), paths.entryOf(from)];
    paths.rename(from, to);
    handles.rename(ino, entry, paths.entryOf(to));
  });
}
