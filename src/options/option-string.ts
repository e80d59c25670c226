/** The `-o` string of mount(8) and fstab: our own options, tmpfs's, and the generic ones. */
import { invalid, reasonOf } from '../base/errors.js';
import type { MountOptions } from './mount-options.js';
import { unknownKey } from './option-names.js';
import { lookUpSetting, USUAL_KEYS } from './settings.js';

const KERNEL_FLAGS = /^(ro|rw|(no)?(suid|dev|exec|atime)|a?sync|dirsync|nosymfollow)$/;
/** These are for mount(8) and systemd, or ask for what is so anyway. */
const IGNORED =
  /^(defaults|(no)?(auto|users?|owner|group|fail|relatime|strictatime|lazytime|diratime|mand|iversion)|_netdev|silent|loud|inode(32|64)|[xX]-.*|comment=.*|user=.*|)$/;
/** What the kernel shows for a FUSE mount, and mount(8) therefore repeats in a remount. */
const FROM_MOUNT_TABLE = /^(default_permissions|seclabel|(user_id|group_id|max_read|blksize)=\d+)$/;
const TMPFS_KEYS = ['mode', 'uid', 'gid', 'nr_inodes', 'config', 'remount'];
const HIGHEST_ID = 2 ** 32 - 2;

export interface OptionString extends MountOptions {
  /** Generic mount flags, such as `noexec`, in the order given. */
  flags: string[];
  remount?: true;
  rootMode?: number;
  rootUid?: number;
  rootGid?: number;
  /** The settings file. */
  config?: string;
}

function parseNumber(text: string, radix: 8 | 10, most: number): number {
  const value = (radix === 8 ? /^[0-7]+$/ : /^\d+$/).test(text) ? Number.parseInt(text, radix) : Number.NaN;
  if (value <= most) return value;
  throw invalid(`"${text}" is not ${radix === 8 ? 'an octal mode' : 'a numeric id'}`);
}

function applyOption(options: OptionString, key: string, value: string | undefined): void {
  // To tmpfs these say "no limit of its own".
  if ((key === 'size' || key === 'nr_inodes') && value === '0') return;
  const setting = lookUpSetting(key === 'nr_inodes' ? 'max-files' : key);
  if (setting) setting.apply(options, value ?? (setting.placeholder ? '' : 'true'));
  else if (key === 'mode') options.rootMode = parseNumber(value ?? '', 8, 0o7777);
  else if (key === 'uid') options.rootUid = parseNumber(value ?? '', 10, HIGHEST_ID);
  else if (key === 'gid') options.rootGid = parseNumber(value ?? '', 10, HIGHEST_ID);
  else if (key === 'config') options.config = value;
  else throw unknownKey(key, [...USUAL_KEYS.map((known) => known.replaceAll('-', '_')), ...TMPFS_KEYS]);
}

/** A comma is part of a value if it follows a backslash or stands in double quotes. */
export function parseOptionString(text: string): OptionString {
  const options: OptionString = { flags: [] };
  for (const written of text.match(/(?:\\.|"[^"]*"|[^,])+/gs) ?? []) {
    const option = written.replace(/\\(.)|"/gs, '$1');
    const [key, ...value] = option.split('=');
    try {
      if (option === 'remount') options.remount = true;
      // fusermount does not know `atime`, so it only takes back an earlier `noatime`.
      else if (option === 'atime') options.flags = options.flags.filter((flag) => flag !== 'noatime');
      else if (KERNEL_FLAGS.test(option)) options.flags.push(option);
      else if (!IGNORED.test(option) && !FROM_MOUNT_TABLE.test(option))
        applyOption(options, key, value.length > 0 ? value.join('=') : undefined);
    } catch (error) {
      throw invalid(`-o ${key}: ${reasonOf(error)}`);
    }
  }
  return options;
}
