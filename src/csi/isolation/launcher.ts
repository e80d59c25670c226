/** A short-lived process in new namespaces. It leaves the driver's root directory, and then starts one daemon. */
import { codeOf, reasonOf } from '../../base/errors.js';
import { refuseDebugger } from '../../host/debugger.js';
import { launchHere } from '../../volumes/volume-mount.js';
import type { LauncherMessage, LaunchOrder } from './launcher-protocol.js';
import { enterPrivateRoot } from './private-root.js';

function tell(message: LauncherMessage): Promise<unknown> {
  return new Promise((resolve) => process.send?.(message, resolve));
}

refuseDebugger();
// If the driver is killed, the daemon sees its launcher go before the mount is up, and ends too.
process.on('disconnect', () => process.exit(1));
process.once('message', async ({ root, mountPoint, options }: LaunchOrder) => {
  try {
    enterPrivateRoot(root);
    await launchHere(mountPoint, options, (notice) => void tell({ notice }));
    process.exit(0);
  } catch (error) {
    await tell({ error: { code: codeOf(error) ?? 'EIO', message: reasonOf(error) } });
    process.exit(1);
  }
});
