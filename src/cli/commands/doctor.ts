import { existsSync, readFileSync, statSync } from 'node:fs';
import { release } from 'node:os';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { reasonOf, SwapfsError } from '../../base/errors.js';
import { printable } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import { S_ISUID } from '../../fs/mode.js';
import { Binding } from '../../fuse/fuse-native/binding.js';
import { addonProblem } from '../../host/addon.js';
import { FILESYSTEM_TYPE, mountTable } from '../../host/mount-table.js';
import { defaultSwapPaths, defaultSwapSpec, userDirectoryPath } from '../../mount/default-swap.js';
import { findFusermount, findProgram, requireFuseDevice } from '../../mount/fusermount.js';
import { planMount } from '../../mount/mount-plan.js';
import { isDead } from '../../mount/mount-point.js';
import { defaultSettingsPath, loadSettings } from '../../options/settings-file.js';
import { print, style } from '../views/terminal.js';

const CAP_SYS_ADMIN = 1n << 21n;
const BUILD_SCRIPT = fileURLToPath(new URL('../../../native-deps/build.mjs', import.meta.url));

interface Test {
  readonly name: string;
  /** Whether a plain `swapfs mount` fails without it. */
  readonly required: boolean;
  /** Returns what was found, or throws what is missing and how to get it. */
  readonly run: () => string | Promise<string>;
}

function ownStatus(field: string): string {
  return new RegExp(`^${field}:\\s*(\\S+)`, 'm').exec(readFileSync('/proc/self/status', 'latin1'))?.[1] ?? '0';
}

function kernel(): string {
  const [major, minor] = release().split('.').map(Number);
  if (major < 5 || (major === 5 && minor < 4)) throw new Error(`Linux ${release()} is older than 5.4; upgrade it`);
  return `Linux ${release()}`;
}

function rightToMount(): string {
  if (BigInt(`0x${ownStatus('CapEff')}`) & CAP_SYS_ADMIN) return 'this process has CAP_SYS_ADMIN';
  if (!(BigInt(`0x${ownStatus('CapBnd')}`) & CAP_SYS_ADMIN)) {
    throw new Error('CAP_SYS_ADMIN is out of reach; start the container with --cap-add SYS_ADMIN');
  }
  if (ownStatus('NoNewPrivs') === '1') throw new Error('no_new_privs keeps fusermount from mounting; turn it off');
  const program = findFusermount();
  if (!(statSync(program).mode & S_ISUID))
    throw new Error(`${program} is not set-uid root; reinstall the package fuse3`);
  return 'fusermount is set-uid';
}

function directDriver(): string {
  if (!addonProblem) return 'the addon loads';
  throw new Error(`${addonProblem}; with a C compiler and Node's headers installed, run: node ${BUILD_SCRIPT}`);
}

function fuseNativeDriver(): string {
  new Binding();
  if (addonProblem && !findProgram('flock')) throw new Error('without the addon it needs flock; install util-linux');
  return 'the binding loads';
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
  if (process.getuid?.() === 0 || /^\s*user_allow_other\s*$/m.test(configuration)) return 'permitted';
  throw new Error('needs the line user_allow_other in /etc/fuse.conf');
}

async function deadMounts(): Promise<string> {
  for (const { type, point } of mountTable()) {
    if (type === FILESYSTEM_TYPE && (await isDead(point)))
      throw new Error(`${point} has no daemon; swapfs umount clears it`);
  }
  return 'none';
}

function fuseDevice(): string {
  requireFuseDevice();
  return 'readable and writable';
}

const TESTS: readonly Test[] = [
  { name: 'kernel', required: false, run: kernel },
  { name: '/dev/fuse', required: true, run: fuseDevice },
  { name: 'fusermount', required: true, run: findFusermount },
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
  { name: 'dead mounts', required: false, run: deadMounts },
];

export function defineDoctor(program: Command): void {
  program
    .command('doctor')
    .description('say what this machine lacks for mounting, and how to get it')
    .action(async () => {
      const lacking: string[] = [];
      for (const { name, required, run } of TESTS) {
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
