import { spawn } from 'node:child_process';
import { type FSWatcher, watch } from 'node:fs';
import { reasonOf } from '../base/errors.js';
import { statusInTime } from '../host/mount-calls.js';
import { DATA_DIRECTORY, type Ownership, type VolumeMount } from '../volumes/volume-mount.js';

/** A child process does the `stat`, because a thread that waits for a stuck daemon cannot be cancelled. */
async function readOwnership({ dataPath, mountPoint }: VolumeMount): Promise<Ownership | undefined> {
  const child = spawn('stat', ['-c', '%u %g %a', dataPath], { stdio: ['ignore', 'pipe', 'ignore'] });
  let output = '';
  child.stdout.on('data', (text: Buffer) => {
    output += text;
  });
  if ((await statusInTime(mountPoint, child)) !== 0) return undefined;
  const [uid, gid, mode] = output.split(' ');
  return { uid: Number(uid), gid: Number(gid), mode: Number.parseInt(mode, 8) };
}

/**
 * Reports the owner and mode of a volume's directory whenever a container changes them. They cannot be read later,
 * once the daemon has died or the power has failed.
 */
export class OwnershipWatcher {
  private watcher?: FSWatcher;
  private isClosed = false;
  private lastRead: Promise<void> = Promise.resolve();
  private isReadQueued = false;

  constructor(
    private readonly mount: VolumeMount,
    private readonly report: (ownership: Ownership) => void,
  ) {}

  /** Reads them now. Never rejects. */
  refresh(): Promise<void> {
    if (this.isReadQueued) return this.lastRead;
    this.isReadQueued = true;
    this.lastRead = this.lastRead.then(async () => {
      this.isReadQueued = false;
      await this.read().catch((error: unknown) => {
        this.mount.notify(`cannot record the owner and mode: ${reasonOf(error)}`);
      });
    });
    return this.lastRead;
  }

  close(): void {
    this.isClosed = true;
    this.watcher?.close();
  }

  private async read(): Promise<void> {
    const ownership = this.isClosed ? undefined : await readOwnership(this.mount);
    if (!ownership || this.isClosed) return;
    this.report(ownership);
    if (this.watcher) return;
    // Adding a watch blocks, so it waits until the daemon has just answered. The watch is on the parent directory,
    // which gets no events for the files in the volume.
    this.watcher = watch(this.mount.mountPoint, (_, name) => name === DATA_DIRECTORY && void this.refresh());
    this.watcher.on('error', () => undefined);
    // They may have changed before the watch was in place.
    await this.read();
  }
}
