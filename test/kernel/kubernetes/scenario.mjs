// The CSI driver on a real kubelet. A kubelet changes kernel settings and root cgroups, so it runs only in the guest.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'swapfs-kubernetes');
const IN_GUEST = '/host/kubernetes';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));

export const kubernetes = {
  seconds: 3600,
  onRequest: true,
  machine() {
    execFileSync(here('prepare.sh'), [CACHE], { stdio: 'inherit' });
    return { memoryMiB: 4096, shares: { [IN_GUEST]: CACHE } };
  },
  async run(machine, { seconds }) {
    for (const script of ['cluster.sh', 'check.sh'])
      await machine.check(readFileSync(here(script), 'utf8'), { args: [IN_GUEST], seconds });
  },
};
