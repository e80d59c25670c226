/** `mount -t fuse.swapfs SOURCE DIR -o OPTIONS`, and so an fstab line, runs `swapfs SOURCE DIR -o OPTIONS`. */

import { SwapfsError } from '../base/errors.js';
import { addonProblem } from '../host/addon.js';
import { launch } from '../mount/launch.js';
import { planMount, type SystemOptions } from '../mount/mount-plan.js';
import type { MountOptions } from '../options/mount-options.js';
import { unknownKey } from '../options/option-names.js';
import { lookUpSetting, SETTINGS } from '../options/settings.js';
import { loadSettings } from '../options/settings-file.js';
import { parsingUsage } from './mount-flags.js';
import { say } from './views/terminal.js';

const KERNEL_FLAGS = /^(ro|rw|(no)?(suid|dev|exec|atime)|a?sync|dirsync)$/;
/** These are for mount(8) and systemd, or ask for what is so anyway. */
const IGNORED =
  /^(defaults|(no)?(auto|users?|owner|group|fail|relatime|strictatime|lazytime|diratime|mand|iversion)|_netdev|silent|loud|default_permissions|inode(32|64)|[xX]-.*|comment=.*|user=.*|)$/;
const TMPFS_KEYS = ['mode', 'uid', 'gid', 'nr_inodes', 'config'];

export type HelperOptions = MountOptions & SystemOptions & { config?: string };

export function isHelperCall(args: readonly string[], commandNames: readonly string[]): boolean {
  return args.length === 4 && args[2] === '-o' && !commandNames.includes(args[0]);
}

function parseNumber(text: string, radix: 8 | 10, most: number): number {
  const value = (radix === 8 ? /^[0-7]+$/ : /^\d+$/).test(text) ? Number.parseInt(text, radix) : Number.NaN;
  if (value <= most) return value;
  throw new SwapfsError('EINVAL', `"${text}" is not ${radix === 8 ? 'an octal mode' : 'a numeric id'}`);
}

function applyOption(options: HelperOptions, key: string, value: string | undefined): void {
  const setting = lookUpSetting(key === 'nr_inodes' ? 'max-files' : key);
  const negated = key.startsWith('no') ? lookUpSetting(key.slice(2)) : undefined;
  // To tmpfs these say "no limit of its own".
  if ((key === 'size' || key === 'nr_inodes') && value === '0') return;
  if (key === 'remount') throw new SwapfsError('EINVAL', 'a live mount is changed with swapon, swapoff and .swap/ctl');
  if (setting) setting.apply(options, value ?? (setting.placeholder ? '' : 'true'));
  else if (negated && !negated.placeholder) negated.apply(options, 'false');
  else if (key === 'mode') options.rootMode = parseNumber(value ?? '', 8, 0o7777);
  else if (key === 'uid') options.rootUid = parseNumber(value ?? '', 10, 2 ** 32 - 2);
  else if (key === 'gid') options.rootGid = parseNumber(value ?? '', 10, 2 ** 32 - 2);
  else if (key === 'config') options.config = value;
  else throw unknownKey(key, [...SETTINGS.map((known) => known.key.replace('-', '_')), ...TMPFS_KEYS]);
}

/** A comma is part of a value if it follows a backslash or stands in double quotes. */
export function parseHelperOptions(text: string): HelperOptions {
  const options: HelperOptions = {};
  const flags: string[] = [];
  for (const written of text.match(/(?:\\.|"[^"]*"|[^,])+/gs) ?? []) {
    const option = written.replace(/\\(.)|"/gs, '$1');
    const [key, ...value] = option.split('=');
    if (KERNEL_FLAGS.test(option)) flags.push(option);
    else if (!IGNORED.test(option)) {
      parsingUsage(`-o ${key}`, () => applyOption(options, key, value.length > 0 ? value.join('=') : undefined));
    }
  }
  return { ...options, flags: flags.filter((flag) => flag !== 'atime') };
}

export async function mountAsHelper([source, directory, , optionText]: readonly string[]): Promise<void> {
  const given = parseHelperOptions(optionText);
  const options: HelperOptions = { ...loadSettings(given.config), ...given, source };
  // An owner or mode for the root means nothing unless others may enter, as they may on tmpfs.
  const namesAccess = [options.rootMode, options.rootUid, options.rootGid].some((value) => value !== undefined);
  if (namesAccess && process.getuid?.() === 0 && options.driver !== 'fuse-native' && !addonProblem)
    options.allowOther ??= true;
  await launch(directory, planMount(options, say), false, say);
}
