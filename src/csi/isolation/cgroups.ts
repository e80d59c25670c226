/** A cgroup for each daemon, `swapfs/NAME`, outside those that the container runtime kills. */
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../../base/errors.js';
import { mountTable } from '../../host/mount-table.js';
import { orNothing } from '../../host/process-info.js';
import { isWithin } from '../../host/real-path.js';

/** On cgroup v1, a cpuset takes no process until it has processors and memory nodes. */
function inheritCpuset(directory: string): void {
  for (const name of ['cpuset.cpus', 'cpuset.mems']) {
    const isEmpty = orNothing(() => readFileSync(join(directory, name), 'latin1').trim()) === '';
    if (isEmpty) writeFileSync(join(directory, name), readFileSync(join(dirname(directory), name)));
  }
}

export class DaemonCgroups {
  /** One for cgroup v2, or one for each hierarchy of v1. */
  private readonly hierarchies: { point: string; type: string }[];

  /** `directory` is a real path at or below which the host's hierarchies are mounted. */
  constructor(directory: string) {
    this.hierarchies = mountTable().filter(({ type, point }) => /^cgroup2?$/.test(type) && isWithin(point, directory));
    if (this.hierarchies.length === 0)
      throw new SwapfsError('EINVAL', `--host-cgroups: no cgroup filesystem is mounted at or below ${directory}`);
  }

  /** Moves a process, whose later children follow it. */
  add(name: string, pid: number): void {
    for (const { point, type } of this.hierarchies) {
      const group = join(point, 'swapfs', name);
      try {
        mkdirSync(group, { recursive: true });
        if (type === 'cgroup') [dirname(group), group].forEach(inheritCpuset);
        writeFileSync(join(group, 'cgroup.procs'), String(pid));
      } catch (error) {
        throw withContext(error, `cannot move the daemon to the cgroup ${group}`);
      }
    }
  }

  processesOf(name: string): number[] {
    const lists = this.groupsOf(name).map((group) => orNothing(() => readFileSync(`${group}/cgroup.procs`, 'latin1')));
    // A process outside this PID namespace is listed as 0.
    return [...new Set(lists.join('\n').split('\n').map(Number))].filter((pid) => pid > 0);
  }

  /** Returns false while a thread is left in the cgroup. */
  remove(name: string): boolean {
    for (const group of this.groupsOf(name)) {
      try {
        if (existsSync(group)) rmdirSync(group);
      } catch (error) {
        if (codeOf(error) === 'EBUSY') return false;
        throw withContext(error, `cannot remove the cgroup ${group}`);
      }
      // This fails while other volumes have cgroups there.
      orNothing(() => rmdirSync(dirname(group)));
    }
    return true;
  }

  private groupsOf(name: string): string[] {
    return this.hierarchies.map(({ point }) => join(point, 'swapfs', name));
  }
}
