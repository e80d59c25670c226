import type { Ext4Calls } from './ext4.js';

/** The words, the environment, the descriptors to keep, the binds (source, target, ...) and a directory to enter. */
export type CommandArguments = [Buffer, Buffer, Uint8Array, Buffer, Buffer];

/** The calls of `mount.c`, `process.c`, `command.c` and `relay.c`. Text is passed as made by `cStrings`. */
export interface MountCalls extends Ext4Calls {
  socketPair(): [number, number];
  /** Takes a descriptor that was sent over a socket, and makes it non-blocking. */
  receiveDescriptor(socket: number): number;
  /** 1 if the kernel lets this process mount and unmount in its mount namespace. */
  mayMount(): number;
  mount(source: Buffer, target: Buffer, type: Buffer, flags: number, options: Buffer): number;
  /** A lazy unmount. It blocks if the mount has dirty pages and a daemon that does not answer. */
  detach(path: Buffer): number;
  /** Forks a child that makes one system call and exits with its errno. Returns the child's id. */
  startMountCall(which: number, path: Buffer, flags: number, descriptorLimit: number): number;
  /** A child's exit status, or minus the signal that ended it. Nothing while it runs. */
  reap(pid: number): number | undefined;
  /** Passes real-time signals, and fault signals that another process sent, on to `pid`. With 0, keeps them pending. */
  divertSignals(pid: number): void;
  /** Forks a child that copies a file to `socket`, and exits with an errno. Returns the child's id. */
  startRelay(path: Buffer, request: Buffer, socket: number, descriptorLimit: number): number;
  /** Returns the child's id, or minus (the failed step << 16 | errno). */
  startCommand(...command: CommandArguments): number;
  /** Replaces this process. Returns only a failure, coded as for `startCommand`. */
  execInMountNamespace(...command: CommandArguments): number;
}

/** Each text with a zero byte after it. */
export function cStrings(...texts: readonly string[]): Buffer {
  return Buffer.from(texts.map((text) => `${text}\0`).join(''));
}
