/** The `-o` string of mount(8) and fstab: our own options, tmpfs's, and the generic ones. */
import { invalid, reasonOf } from '../base/errors.js';
import { isSize, parseBytes } from '../base/size.js';
import { PAGE_SIZE } from '../base/units.js';
import { mostFittingFiles } from '../state/file-limits.js';
import type { MountOptions } from './mount-options.js';
import { unknownKey } from './option-names.js';
import { findSetting, lookUpSetting, USUAL_KEYS } from './settings.js';
import { parseCount } from './value-kinds.js';

const KERNEL_FLAGS = /^(ro|rw|(no)?(suid|dev|exec|atime)|a?sync|dirsync|nosymfollow)$/;
/** These options are meant for mount(8) or systemd, or select what swapfs does anyway. */
const IGNORED =
  /^(defaults|(no)?(auto|users?|owner|group|fail|relatime|strictatime|lazytime|diratime|mand|iversion)|_netdev|silent|loud|[xX]-.*|comment=.*|user=.*|)$/;
/** These tune how tmpfs uses memory, and mean nothing here. */
const TMPFS_ONLY = /^(inode(32|64)|huge=.*|mpol=.*)$/;
const QUOTAS = /^(usr|grp|prj)?quota(_(block|inode)_hardlimit)?$/;
const SECURITY_LABELS = /^(fs|def|root)?context$/;
const CASE_FOLDING = /^(casefold|strict_encoding)$/;
/** What the kernel shows for a FUSE mount, and mount(8) therefore repeats in a remount. */
const FROM_MOUNT_TABLE = /^(default_permissions|seclabel|(user_id|group_id|max_read|blksize)=\d+)$/;
const TMPFS_KEYS = ['mode', 'uid', 'gid', 'nr_blocks', 'nr_inodes', 'config', 'remount'];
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

/** tmpfs takes a size of 0 as no limit of its own, and rounds any other up to a whole page. */
function applySize(options: OptionString, written: string): void {
  const size = written.replace(/^0x[\da-f]+/i, (digits) => String(Number(digits)));
  if (/^0+[kmgtp%]?$/i.test(size)) return;
  findSetting('size').apply(options, isSize(size) && parseBytes(size) < PAGE_SIZE ? String(PAGE_SIZE) : size);
}

/** A limit that is higher than ours means the most that we take. */
function applyFileLimit(options: OptionString, count: string): void {
  const value = parseCount(count);
  if (value > 0) options.maxFiles = Math.min(value, mostFittingFiles());
}

function applyOption(options: OptionString, key: string, value: string | undefined): void {
  const setting = lookUpSetting(key);
  if (key === 'size') applySize(options, value ?? '');
  else if (key === 'nr_blocks') applySize(options, String(parseCount(value ?? '') * PAGE_SIZE));
  else if (key === 'nr_inodes') applyFileLimit(options, value ?? '');
  else if (setting) setting.apply(options, value ?? (setting.placeholder ? '' : 'true'));
  else if (key === 'mode') options.rootMode = parseNumber(value ?? '', 8, 0o7777);
  else if (key === 'uid') options.rootUid = parseNumber(value ?? '', 10, HIGHEST_ID);
  else if (key === 'gid') options.rootGid = parseNumber(value ?? '', 10, HIGHEST_ID);
  else if (key === 'config') options.config = value;
  else if (QUOTAS.test(key)) throw invalid('swapfs has no quotas; give each user a mount with its own size');
  else if (SECURITY_LABELS.test(key)) throw invalid('swapfs cannot set SELinux labels for a whole mount');
  else if (CASE_FOLDING.test(key)) throw invalid('swapfs has no case-insensitive names');
  else throw unknownKey(key, [...USUAL_KEYS.map((known) => known.replaceAll('-', '_')), ...TMPFS_KEYS]);
}

/** Reads options that are already split into keys and values. A switch has no value. */
export function parseOptionPairs(pairs: Iterable<readonly [key: string, value: string | undefined]>): OptionString {
  const options: OptionString = { flags: [] };
  for (const [key, value] of pairs) {
    const option = value === undefined ? key : `${key}=${value}`;
    try {
      if (option === 'remount') options.remount = true;
      // fusermount does not know `atime`, so it only cancels an earlier `noatime`.
      else if (option === 'atime') options.flags = options.flags.filter((flag) => flag !== 'noatime');
      else if (KERNEL_FLAGS.test(option)) options.flags.push(option);
      else if (![IGNORED, TMPFS_ONLY, FROM_MOUNT_TABLE].some((pattern) => pattern.test(option)))
        applyOption(options, key, value);
    } catch (error) {
      throw invalid(`-o ${key}: ${reasonOf(error)}`);
    }
  }
  return options;
}

/** A comma is part of a value if it follows a backslash, stands in double quotes, or is in the node list of `mpol`. */
export function parseOptionString(text: string): OptionString {
  const written = text.match(/mpol=(?:[^,]|,(?=\d))*|(?:\\.|"[^"]*"|[^,])+/gs) ?? [];
  return parseOptionPairs(
    written.map((option) => {
      const [key, ...value] = option.replace(/\\(.)|"/gs, '$1').split('=');
      return [key, value.length > 0 ? value.join('=') : undefined];
    }),
  );
}
