import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { realpath, rm, symlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { SwapfsError, withContext } from '../../base/errors.js';
import { noDebuggerFlag } from '../../host/debugger.js';
import { mountAt } from '../../host/mount-table.js';
import { orNothing } from '../../host/process-info.js';
import { timeLimitMs } from '../../host/time-limit.js';
import type { StateDirectory } from '../../volumes/state-directory.js';
import type { Launcher } from '../../volumes/volume-mount.js';
import { removeMountPoint } from '../target.js';
import { DaemonCgroups } from './cgroups.js';
import type { LauncherMessage, LaunchOrder } from './launcher-protocol.js';
import { mountPointsOfRoot } from './private-root.js';
import { installRuntime, removeRuntimes } from './runtime-copy.js';
import { requireProgram } from './runtime-files.js';

const LAUNCHER = fileURLToPath(new URL('launcher.js', import.meta.url));
const NEW_NAMESPACES = ['--mount', '--propagation', 'unchanged', '--net', '--ipc', '--uts'];
/** Node would size the heap by the memory limit of the driver's container, which does not apply to the daemon. */
const HEAP_FLAG = '--max-old-space-size=1024';
/** A symlink in a volume's directory, to the runtime that its daemon uses. */
const RUNTIME_LINK = 'runtime';
const POLL_MS = 20;
const LOG_LINES = 20;

type Notify = (message: string) => void;

/**
 * Runs daemons that do not depend on the driver's container, so that it can be restarted or upgraded.
 *
 * Each daemon has its own cgroup, and its own mount namespace with a copy of its code as the root. Of the host it sees
 * only its volume's directory, which also holds its swap file and log. A process cannot leave its PID namespace, so
 * the driver must run in the host's.
 */
export class IsolatedDaemons {
  private constructor(
    private readonly state: StateDirectory,
    private readonly cgroups: DaemonCgroups,
    private readonly runtime: string,
    private readonly programs: Record<'unshare' | 'pivotRoot' | 'mke2fs', string>,
  ) {}

  static async prepare(state: StateDirectory, hostCgroups: string): Promise<IsolatedDaemons> {
    if (process.pid === 1)
      throw new SwapfsError('EINVAL', "the daemons would end with the driver's PID namespace; set hostPID: true");
    const cgroupPath = await realpath(hostCgroups).catch((error: unknown) => {
      throw withContext(error, `--host-cgroups ${hostCgroups}`);
    });
    const cgroups = new DaemonCgroups(cgroupPath);
    const programs = {
      unshare: requireProgram('unshare', 'util-linux'),
      pivotRoot: requireProgram('pivot_root', 'util-linux'),
      mke2fs: requireProgram('mke2fs', 'e2fsprogs'),
    };
    const runtime = await installRuntime(join(state.path, 'runtimes'), mountPointsOfRoot(state.volumes));
    const daemons = new IsolatedDaemons(state, cgroups, runtime, programs);
    daemons.removeUnusedRuntimes();
    return daemons;
  }

  /** The parent of the mount point is the volume's directory. */
  readonly launch: Launcher = async (mountPoint, options, notify) => {
    const volumeDirectory = dirname(mountPoint);
    // A dead daemon leaves its mount, and an interrupted start may have left processes.
    await this.kill(volumeDirectory);
    await removeMountPoint(mountPoint);
    await rm(join(volumeDirectory, RUNTIME_LINK), { force: true });
    await symlink(this.runtime, join(volumeDirectory, RUNTIME_LINK));
    const root = { runtime: this.runtime, volumeDirectory, pivotRoot: this.programs.pivotRoot };
    await this.runLauncher({ root, mountPoint, options }, notify);
    if (mountAt(mountPoint)) return;
    await this.kill(volumeDirectory);
    throw new SwapfsError('EIO', `${this.state.path} is not on a shared mount; set mountPropagation: Bidirectional`);
  };

  /** Kills the processes of a volume, waits for them, and removes their cgroup. */
  async kill(volumeDirectory: string): Promise<void> {
    const name = basename(volumeDirectory);
    const deadline = performance.now() + timeLimitMs();
    while (!this.cgroups.remove(name)) {
      if (performance.now() > deadline)
        throw new SwapfsError(
          'ETIMEDOUT',
          `the daemon of ${name} was killed, but has not ended; check the node's disk`,
        );
      for (const pid of this.cgroups.processesOf(name)) orNothing(() => process.kill(pid, 'SIGKILL'));
      await delay(POLL_MS);
    }
  }

  /** Ends what is left of an unmounted volume's daemon, and passes on the end of its log, which is about to go. */
  async release(volumeDirectory: string, notify: Notify): Promise<void> {
    await this.kill(volumeDirectory);
    const logs = join(volumeDirectory, 'swapfs-0');
    for (const name of orNothing(() => readdirSync(logs)) ?? []) {
      if (!name.endsWith('.log')) continue;
      const lines = readFileSync(join(logs, name), 'utf8').split('\n').filter(Boolean);
      for (const line of lines.slice(-LOG_LINES)) notify(`the daemon logged: ${line}`);
    }
  }

  /** The runtime of an earlier release stays until its last volume has gone. */
  removeUnusedRuntimes(): void {
    const links = readdirSync(this.state.volumes).map((name) => join(this.state.volumes, name, RUNTIME_LINK));
    const used = [this.runtime, ...links.map((link) => orNothing(() => readlinkSync(link)))];
    removeRuntimes(dirname(this.runtime), (runtime) => !used.includes(runtime));
  }

  private async runLauncher(order: LaunchOrder, notify: Notify): Promise<void> {
    const { volumeDirectory } = order.root;
    const command = [...NEW_NAMESPACES, process.execPath, noDebuggerFlag(), HEAP_FLAG, LAUNCHER];
    const { SWAPFS_TIMEOUT } = process.env;
    const child = spawn(this.programs.unshare, command, {
      cwd: '/',
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
      env: { PATH: dirname(this.programs.mke2fs), SWAPFS_DIR: volumeDirectory, SWAPFS_TIMEOUT },
    });
    let failure: SwapfsError | undefined;
    let stderr = '';
    child.stderr?.on('data', (text: Buffer) => {
      stderr += text;
    });
    child.on('message', (message: LauncherMessage) => {
      if ('notice' in message) notify(message.notice);
      else failure = new SwapfsError(message.error.code, message.error.message);
    });
    const closed = once(child, 'close');
    try {
      // The launcher does nothing until it has its order, so the daemon is born in the cgroup.
      if (child.pid) this.cgroups.add(basename(volumeDirectory), child.pid);
      child.send?.(order, () => undefined);
    } catch (error) {
      failure = withContext(error, 'cannot start the daemon');
      child.kill('SIGKILL');
    }
    const [status, signal] = await closed;
    if (status === 0) return;
    throw (
      failure ?? new SwapfsError('EIO', `cannot start the daemon: ${stderr.trim() || `ended with ${status ?? signal}`}`)
    );
  }
}
