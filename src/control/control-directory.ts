import { constants } from 'node:fs';
import { SwapfsError } from '../base/errors.js';
import type { Stat } from '../fs/filesystem.js';
import { type InodeNumber, ROOT } from '../fs/inode-table.js';
import { S_IFDIR, S_IFREG } from '../fs/mode.js';
import type { MountState } from '../state/mount-state.js';
import { commandFiles } from './command-files.js';
import type { Invalidate } from './ctl.js';
import { renderMetrics } from './metrics.js';
import { HeldBytes, type OpenControlFile } from './open-file.js';
import { ReportWriter } from './report-writer.js';
import { REPORTS } from './reports.js';
import { statusOf } from './status.js';

const MAX_OPEN_FILES = 1024;
const SECTOR_BYTES = 512;

type Opener = (signal: AbortSignal | undefined, callerPid: number | undefined) => Promise<OpenControlFile>;

interface ControlFile {
  readonly open: Opener;
  readonly writable: boolean;
  readonly opens: Set<OpenControlFile>;
}

/**
 * `.swap` and its files. They are immutable inodes of the filesystem, which gives them names, owners and modes;
 * drivers bring only opens, reads and writes here. Each open has content of its own.
 */
export class ControlDirectory {
  private readonly files = new Map<InodeNumber, ControlFile>();
  private readonly handles = new Map<number, { file: ControlFile; opened: OpenControlFile }>();
  private readonly held = new HeldBytes();
  private opening = 0;

  constructor(
    private readonly state: MountState,
    invalidate: Invalidate,
  ) {
    const { tree } = state.fs;
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, immutable: true };
    const directory = tree.create(ROOT, '.swap', {
      ...owner,
      mode: S_IFDIR | 0o500,
      unlisted: !state.settings.showControl,
    });
    const add = (name: string, writable: boolean, open: Opener): void => {
      const ino = tree.create(directory, name, { ...owner, mode: S_IFREG | (writable ? 0o600 : 0o400) });
      this.files.set(ino, { open, writable, opens: new Set() });
    };
    for (const [name, report] of Object.entries(REPORTS)) {
      add(name, false, (signal) => this.snapshot(signal, () => ReportWriter.render((writer) => report(state, writer))));
    }
    add('metrics', false, (signal) => this.snapshot(signal, () => renderMetrics(statusOf(state))));
    for (const [name, open] of Object.entries(commandFiles(state, this.held, invalidate)))
      add(name, true, async (_signal, callerPid) => open(callerPid));
  }

  owns(ino: InodeNumber): boolean {
    return this.state.fs.inodes.isImmutable(ino);
  }

  isFile(ino: InodeNumber): boolean {
    return this.files.has(ino);
  }

  isReport(ino: InodeNumber): boolean {
    return this.files.get(ino)?.writable === false;
  }

  openCount(ino: InodeNumber): number {
    return this.files.get(ino)?.opens.size ?? 0;
  }

  /**
   * The length of the open snapshot, for programs that copy no more than `stat` says. `stat` does not name a
   * descriptor, so while snapshots of several lengths are open it is 0, which makes others read on to the end.
   */
  private sizeOf(ino: InodeNumber): number {
    const sizes = new Set(Array.from(this.files.get(ino)?.opens ?? [], ({ size }) => size ?? 0));
    return sizes.size === 1 ? [...sizes][0] : 0;
  }

  stat(ino: InodeNumber, size: number = this.sizeOf(ino)): Stat {
    return { ...this.state.fs.stat(ino), size, blocks: Math.ceil(size / SECTOR_BYTES) };
  }

  /** Returns a handle from 1 to 1024. */
  async open(ino: InodeNumber, flags: number, signal?: AbortSignal, callerPid?: number): Promise<number> {
    const file = this.files.get(ino);
    if (!file) throw new SwapfsError('EISDIR');
    if (flags & (constants.O_WRONLY | constants.O_RDWR) && !file.writable) throw new SwapfsError('EACCES');
    if (this.handles.size + this.opening >= MAX_OPEN_FILES) throw new SwapfsError('ENFILE');
    this.opening++;
    try {
      const opened = await file.open(signal, callerPid);
      let handle = 1;
      while (this.handles.has(handle)) handle++;
      this.handles.set(handle, { file, opened });
      file.opens.add(opened);
      return handle;
    } finally {
      this.opening--;
    }
  }

  file(handle: number): OpenControlFile {
    const entry = this.handles.get(handle);
    if (!entry) throw new SwapfsError('EBADF');
    return entry.opened;
  }

  close(handle: number): void {
    const opened = this.file(handle);
    opened.close();
    this.handles.get(handle)?.file.opens.delete(opened);
    this.handles.delete(handle);
  }

  private async snapshot(
    signal: AbortSignal | undefined,
    render: () => Buffer | Promise<Buffer>,
  ): Promise<OpenControlFile> {
    await this.state.finishBackgroundWork(signal);
    const content = await render();
    this.held.hold(content.length);
    return {
      size: content.length,
      read: async (byteOffset, byteCount) => content.subarray(byteOffset, byteOffset + byteCount),
      write: () => Promise.reject(new SwapfsError('EBADF')),
      close: () => this.held.letGo(content.length),
    };
  }
}
