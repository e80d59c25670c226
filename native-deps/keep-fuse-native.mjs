// npm's "preinstall" step. fuse-native's own install step, which follows, cannot load its prebuilt binding without a
// system libfuse 2 and tries to build one. If that fails, npm deletes the package. swapfs can load the prebuilt
// binding all the same, so it keeps a copy.
import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

try {
  const prebuilt = join(dirname(createRequire(import.meta.url).resolve('fuse-native')), 'prebuilds/linux-x64');
  cpSync(prebuilt, fileURLToPath(new URL('build/fuse-native', import.meta.url)), { recursive: true });
} catch {
  // The package is optional. "swapfs doctor" says when its driver is missing.
}
