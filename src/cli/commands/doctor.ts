import { existsSync, mkdtempSync, readFileSync, rmdirSync, statSync } from 'node:fs';
import { release } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { reasonOf, SwapfsError } from '../../base/errors.js';
import { printable } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import { requireExt4Support } from '../../ext4/requirements.js';
import { S_ISUID } from '../../fs/mode.js';
import { Binding } from '../../fuse/fuse-native/binding.js';
import { addonFile, addonProblem } from '../../host/addon.js';
import { needsMountNamespace, startCommand } from '../../host/command.js';
import { noDebuggerFlag } from '../../host/debugger.js';
import { isKernelAtLeast } from '../../host/kernel-version.js';
import { mountingAddon } from '../../host/mount-calls.js';
import { swapfsMountPoints } from '../../host/mount-table.js';
import { installHint, packageNames } from '../../host/packages.js';
import { hasSysAdmin, statusField } from '../../host/process-info.js';
import { findProgram } from '../../host/programs.js';
import { noAnswer } from '../../host/time-limit.js';
import { defaultSwapPaths, defaultSwapSpec } from '../../mount/default-swap.js';
import { findFusermount, requireFuseDevice } from '../../mount/fusermount.js';
import { planMount } from '../../mount/mount-plan.js';
import { stateOf } from '../../mount/probe.js';
import { userDirectory, userDirectoryPath } from '../../mount/user-directory.js';
import { defaultSettingsPath, loadSettings } from '../../options/settings-file.js';
import { compressorProblem } from '../../storage/compression.js';
import { style } from '../views/style.js';
import { print } from '../views/terminal.js';

const BUILD_SCRIPT = fileURLToPath(new URL('../../../native-deps/build.mjs', import.meta.url));

interface Check {
  readonly name: string;
  /** Whether a plain `swapfs mount` fails without it. */
  readonly required: boolean;
  /** Returns what was found, or throws what is missing and how to get it. */
  readonly run: () => string | Promise<string>;
}

function kernel(): string {
  if (!isKernelAtLeast(5, 4)) throw new Error(`Linux ${release()} is older than 5.4; upgrade it`);
  return `Linux ${release()}`;
}

async function fusermount(): Promise<string> {
  return mountingAddon() ? 'not needed, since this process may mount by itself' : findFusermount();
}

async function rightToMount(): Promise<string> {
  if (needsMountNamespace()) throw new Error('in this user namespace only "swapfs run" can mount; add -m to unshare');
  if (hasSysAdmin('CapEff')) return 'this process has CAP_SYS_ADMIN';
  if (!hasSysAdmin('CapBnd')) {
    throw new Error('CAP_SYS_ADMIN is out of reach; start the container with --cap-add SYS_ADMIN');
  }
  if (statusField('self', 'NoNewPrivs') === '1')
    throw new Error('no_new_privs keeps fusermount from mounting; turn it off');
  const program = await findFusermount();
  if (!(statSync(program).mode & S_ISUID))
    throw new Error(`${program} is not set-uid root; reinstall the package ${packageNames('fuse3')}`);
  return 'fusermount is set-uid';
}

function directDriver(): string {
  if (!addonProblem) return `the addon loads, from ${addonFile}`;
  if (process.env.SWAPFS_NO_ADDON) throw new Error(addonProblem);
  throw new Error(
    `${addonProblem}. It needs a C compiler: ${packageNames('compiler')}. ` +
      `A distribution's Node also needs ${packageNames('node-headers')}. Then run: node ${BUILD_SCRIPT}`,
  );
}

async function fuseNativeDriver(): Promise<string> {
  new Binding();
  if (addonProblem && !(await findProgram('flock')))
    throw new Error(`without the addon it needs flock; ${installHint('flock')}`);
  return 'the binding loads';
}

function compression(): string {
  const problem = compressorProblem('lz4') ?? compressorProblem('zstd');
  if (problem) throw new Error(problem);
  return 'lz4 and zstd load';
}

function settings(): string {
  const { swap } = planMount(loadSettings(undefined), () => undefined);
  for (const { path, slotCount } of swap === 'default' ? [] : swap) {
    const needed = slotCount === undefined ? path : dirname(path);
    if (!existsSync(needed)) throw new Error(`the saved swap file ${path} needs ${needed}, which does not exist`);
  }
  return defaultSettingsPath();
}

function allowOther(): string {
  const configuration = existsSync('/etc/fuse.conf') ? readFileSync('/etc/fuse.conf', 'latin1') : '';
  if (process.getuid?.() === 0 || mountingAddon() || /^\s*user_allow_other\s*$/m.test(configuration))
    return 'permitted';
  throw new Error('needs the line user_allow_other in /etc/fuse.conf');
}

/** Makes the namespaces and a bind for real, since a security module may refuse any one step. */
async function privateDirectories(): Promise<string> {
  // A new directory, because a user namespace refuses to bind one that has mounts below it.
  const directory = mkdtempSync(join(userDirectory(), 'doctor-'));
  try {
    const view = { binds: [{ source: directory, target: directory }] };
    const words = [process.execPath, noDebuggerFlag(), '--version'];
    const { ended } = await startCommand({ words, env: {}, descriptors: [], view });
    await ended;
  } finally {
    rmdirSync(directory);
  }
  return hasSysAdmin('CapEff') ? 'mount namespaces work' : 'user namespaces are open';
}

async function deadMounts(): Promise<string> {
  const points = swapfsMountPoints();
  const states = await Promise.all(points.map((point) => stateOf(point)));
  const problems = points.flatMap((point, index) => {
    if (states[index] === 'dead') return [`${point} has no daemon; swapfs umount clears it`];
    return states[index] === 'stuck' ? [noAnswer(point).message] : [];
  });
  if (problems.length > 0) throw new Error(problems.join('. '));
  return 'none';
}

function fuseDevice(): string {
  requireFuseDevice();
  return 'readable and writable';
}

const CHECKS: readonly Check[] = [
  { name: 'kernel', required: false, run: kernel },
  { name: '/dev/fuse', required: true, run: fuseDevice },
  { name: 'fusermount', required: true, run: fusermount },
  { name: 'right to mount', required: true, run: rightToMount },
  { name: 'direct driver', required: false, run: directDriver },
  { name: 'fuse-native driver', required: addonProblem !== undefined, run: fuseNativeDriver },
  {
    name: 'default swap file',
    required: true,
    run: () => `${formatPages(defaultSwapSpec(defaultSwapPaths('/')[0]).slotCount ?? 0)}, in ${userDirectoryPath()}`,
  },
  { name: 'settings', required: true, run: settings },
  { name: '--allow-other', required: false, run: allowOther },
  { name: '--compress', required: false, run: compression },
  { name: '--fs ext4', required: false, run: async () => `loop devices, ext4 and ${await requireExt4Support()}` },
  { name: 'run --at', required: false, run: privateDirectories },
  { name: 'dead mounts', required: false, run: deadMounts },
];

export function defineDoctor(program: Command): void {
  program
    .command('doctor')
    .description('say what this machine lacks for mounting, and how to get it')
    .action(async () => {
      const lacking: string[] = [];
      for (const { name, required, run } of CHECKS) {
        const report = (verdict: string, text: string): void =>
          print(`${verdict}  ${name.padEnd(19)} ${printable(text)}`);
        try {
          report(style.green('ok     '), await run());
        } catch (error) {
          report(required ? style.red('missing') : style.yellow('note   '), reasonOf(error));
          if (required) lacking.push(name);
        }
      }
      if (lacking.length > 0)
        throw new SwapfsError('ENOSYS', `a plain mount will fail; see above: ${lacking.join(', ')}`);
    });
}
