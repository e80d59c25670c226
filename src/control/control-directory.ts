import { constants } from 'node:fs';
import { SwapfsError } from '../base/errors.js';
import { type InodeNumber, ROOT } from '../fs/inode-table.js';
import { S_IFDIR, S_IFREG } from '../fs/mode.js';
import type { Volume } from '../volume/volume.js';
import { Ctl } from './ctl.js';
import { renderMetrics } from './metrics.js';
import { HeldBytes, type OpenControlFile } from './open-file.js';
import { ReportWriter } from './report-writer.js';
import { REPORTS } from './reports.js';
import { RpcFile } from './rpc.js';
import { statusOf } from './status.js';

const MAX_OPEN_FILES = 1024;

type Opener = (signal: AbortSignal | undefined) => Promise<OpenControlFile>;

/**
 * `.swap` and its files. They are sealed inodes of the filesystem, which gives them names, owners and modes;
 * drivers bring only opens, reads and writes here. The kernel must not cache their content.
 */
export class ControlDirectory {
  private readonly files = new Map<InodeNumber, { open: Opener; writable: boolean }>();
  private readonly handles = new Map<number, OpenControlFile>();
  private readonly held = new HeldBytes();
  private opening = 0;

  constructor(private readonly volume: Volume) {
    const { tree } = volume.fs;
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, sealed: true };
    const directory = tree.create(ROOT, '.swap', { ...owner, mode: S_IFDIR | 0o500 });
    const add = (name: string, writable: boolean, open: Opener): void => {
      const ino = tree.create(directory, name, { ...owner, mode: S_IFREG | (writable ? 0o600 : 0o400) });
      this.files.set(ino, { open, writable });
    };
    for (const [name, report] of Object.entries(REPORTS)) {
      add(name, false, (signal) =>
        this.snapshot(signal, () => ReportWriter.render((writer) => report(volume, writer))),
      );
    }
    add('metrics', false, (signal) => this.snapshot(signal, () => renderMetrics(statusOf(volume))));
    const ctl = new Ctl(volume);
    add('ctl', true, async () => openCtl(ctl));
    add('.rpc', true, async () => new RpcFile(volume, this.held));
  }

  owns(ino: InodeNumber): boolean {
    return this.volume.fs.inodes.table.isSealed(ino);
  }

  /** Returns a handle from 1 to 1024. */
  async open(ino: InodeNumber, flags: number, signal?: AbortSignal): Promise<number> {
    const file = this.files.get(ino);
    if (!file) throw new SwapfsError('EISDIR');
    if (flags & (constants.O_WRONLY | constants.O_RDWR) && !file.writable) throw new SwapfsError('EACCES');
    if (this.handles.size + this.opening >= MAX_OPEN_FILES) throw new SwapfsError('ENFILE');
    this.opening++;
    try {
      const opened = await file.open(signal);
      let handle = 1;
      while (this.handles.has(handle)) handle++;
      this.handles.set(handle, opened);
      return handle;
    } finally {
      this.opening--;
    }
  }

  file(handle: number): OpenControlFile {
    const file = this.handles.get(handle);
    if (!file) throw new SwapfsError('EBADF');
    return file;
  }

  close(handle: number): void {
    this.file(handle).close();
    this.handles.delete(handle);
  }

  private async snapshot(
    signal: AbortSignal | undefined,
    render: () => Buffer | Promise<Buffer>,
  ): Promise<OpenControlFile> {
    await this.volume.settle(signal);
    const content = await render();
    this.held.hold(content.length);
    return {
      read: async (byteOffset, byteCount) => content.subarray(byteOffset, byteOffset + byteCount),
      write: () => Promise.reject(new SwapfsError('EBADF')),
      close: () => this.held.letGo(content.length),
    };
  }
}

/** After a write, reading gives that command's result, from the start of the file or from where the write ended. */
function openCtl(ctl: Ctl): OpenControlFile {
  let content = ctl.describe();
  let start: number | undefined = 0;
  return {
    async read(byteOffset, byteCount) {
      start = Math.min(start ?? byteOffset, byteOffset);
      return content.subarray(byteOffset - start, byteOffset - start + byteCount);
    },
    write: (bytes, signal) =>
      ctl.execute(bytes, signal).finally(() => {
        content = ctl.describe();
        start = undefined;
      }),
    close() {},
  };
}
