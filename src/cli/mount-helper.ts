/** `mount -t fuse.swapfs SOURCE DIR -o OPTIONS`, and so an fstab line, runs `swapfs SOURCE DIR -o OPTIONS`. */

import { reasonOf } from '../base/errors.js';
import { addonProblem } from '../host/addon.js';
import { launch } from '../mount/launch.js';
import { planMount } from '../mount/mount-plan.js';
import { remount } from '../mount/remount.js';
import { type OptionString, parseOptionString } from '../options/option-string.js';
import { loadSettings } from '../options/settings-file.js';
import { UsageError } from './mount-flags.js';
import { say } from './views/terminal.js';

function parse(optionText: string): OptionString {
  try {
    return parseOptionString(optionText);
  } catch (error) {
    throw new UsageError(reasonOf(error));
  }
}

export async function mountAsHelper([source, directory, , optionText]: readonly string[]): Promise<void> {
  const given = parse(optionText);
  if (given.remount) return remount(directory, given, say);
  const options = { ...loadSettings(given.config), ...given, source };
  // An owner or mode for the root means nothing unless others may enter, as they may on tmpfs.
  const namesAccess = [options.rootMode, options.rootUid, options.rootGid].some((value) => value !== undefined);
  if (namesAccess && process.getuid?.() === 0 && options.driver !== 'fuse-native' && !addonProblem)
    options.allowOther ??= true;
  await launch(directory, planMount(options, say), false, say);
}
