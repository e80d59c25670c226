import type { Addon } from '../../host/addon.js';

/** In order of priority. The numbers are also the addon's, as are those below. */
export const Transfer = { read: 0, readAhead: 1, write: 2 } as const;
export type Transfer = (typeof Transfer)[keyof typeof Transfer];

/** How to ask for a result: just look, block until there is one, or look and have `onFinished` called later. */
export const Ask = { poll: 0, wait: 1, notify: 2 } as const;
export type Ask = (typeof Ask)[keyof typeof Ask];

export const PENDING = 1;

/**
 * A buffer of pages, and threads that move them to and from files. Transfers finish in any order. Each is named by
 * its first page in the buffer, and its pages must be left alone while it is pending.
 */
export interface DiskQueue {
  copyIn(page: number, pageCount: number, source: Buffer, sourcePage: number): void;
  copyOut(page: number, pageCount: number, target: Buffer, targetPage: number): void;
  start(page: number, pageCount: number, descriptor: number, filePage: number, kind: Transfer): void;
  /** 0, `PENDING`, or a negative errno. */
  result(page: number, how: Ask): number;
  /** For how many milliseconds at least one write has been running, since the last call. */
  takeWritingTime(): number;
  /** Whether the process is to stay alive for `onFinished`. */
  keepAlive(keepsAlive: boolean): void;
  close(): void;
}

/** `onFinished` is called from the event loop after a transfer has failed, or has finished after `Ask.notify`. */
export type DiskQueueFactory = (pageCount: number, onFinished: () => void) => DiskQueue;

export function addonDiskQueue(addon: Addon): DiskQueueFactory {
  return (pageCount, onFinished) => {
    let queue = addon.createDiskQueue(pageCount, onFinished);
    return {
      copyIn: (page, count, source, sourcePage) => addon.copyQueuePages(queue, page, count, source, sourcePage, 1),
      copyOut: (page, count, target, targetPage) => addon.copyQueuePages(queue, page, count, target, targetPage, 0),
      start: (page, count, descriptor, filePage, kind) =>
        addon.startTransfer(queue, page, count, descriptor, filePage, kind),
      result: (page, how) => addon.transferResult(queue, page, how),
      takeWritingTime: () => addon.takeWritingTime(queue) / 1000,
      keepAlive: (keepsAlive) => addon.keepAliveForDiskQueue(queue, Number(keepsAlive)),
      close() {
        addon.closeDiskQueue(queue);
        // The addon refuses this, where the old handle would point to freed memory.
        queue = {};
      },
    };
  };
}
