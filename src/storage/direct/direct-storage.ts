import type { FileHandle } from 'node:fs/promises';
import { SwapfsError } from '../../base/errors.js';
import { PAGE_SIZE } from '../../base/units.js';
import { type DiskLayout, DiskStorage } from '../disk-storage.js';
import type { ByteRange, DiskRoom, DiskWork, WriteListener } from '../swap-storage.js';
import { DirectFile } from './direct-file.js';
import type { DirectIo } from './direct-io.js';
import { Ask } from './disk-queue.js';

/** A swap file whose slots bypass the kernel's cache. */
export class DirectStorage extends DiskStorage {
  readonly readCacheBytes: number;
  private readonly file: DirectFile;

  /** `directHandle` is the same file as `handle`, opened with `O_DIRECT`. */
  constructor(
    handle: FileHandle,
    layout: DiskLayout,
    holdsOldData: boolean,
    private readonly directHandle: FileHandle,
    private readonly io: DirectIo,
  ) {
    super(handle, layout, holdsOldData);
    this.file = new DirectFile(io, directHandle.fd);
    this.readCacheBytes = io.sizes.readPages * PAGE_SIZE;
  }

  watchWrites(listener: WriteListener): void {
    this.file.listener = listener;
  }

  read(target: Buffer, byteOffset: number): void {
    this.openFile.read(target, byteOffset);
  }

  readCached(target: Buffer, byteOffset: number): boolean {
    return this.openFile.readCached(target, byteOffset);
  }

  async warm(byteOffset: number, byteCount: number): Promise<void> {
    if (this.isReleased) return;
    this.file.fetch(byteOffset, byteCount);
    await this.io.whileTrue(() => this.file.isFetching(byteOffset, byteCount, Ask.notify));
  }

  startWarming(byteOffset: number, byteCount: number): () => boolean {
    this.openFile.fetch(byteOffset, byteCount);
    return () => this.isReleased || !this.file.isFetching(byteOffset, byteCount, Ask.poll);
  }

  readAhead(ranges: readonly ByteRange[]): void {
    if (!this.isReleased) this.file.readAhead(ranges);
  }

  write(source: Buffer, byteOffset: number): void {
    this.noteWritten(byteOffset + source.length);
    this.openFile.write(source, byteOffset);
  }

  async writeBack(): Promise<void> {}

  async checkWrites(): Promise<void> {
    if (!this.isReleased) await this.file.drain();
  }

  override punch(ranges: readonly ByteRange[]): DiskWork {
    if (!this.isReleased) for (const range of ranges) this.file.forget(range);
    return super.punch(ranges);
  }

  override diskRoom(): DiskRoom | undefined {
    const unwrittenBytes = this.isReleased ? 0 : this.file.unwrittenBytes;
    const room = super.diskRoom();
    return room && { ...room, unwrittenBytes };
  }

  /** After the release, the descriptor's number may belong to another file. */
  private get openFile(): DirectFile {
    if (this.isReleased) throw new SwapfsError('EBADF', `${this.path} has been released`);
    return this.file;
  }

  protected async endIo(): Promise<void> {
    await this.io.detach(this.directHandle.fd);
    await this.directHandle.close();
  }
}
