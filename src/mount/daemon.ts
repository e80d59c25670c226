/** The entry point of a background daemon. `launch.ts` starts it and sends it one `DaemonOrder`. */
import { once } from 'node:events';
import { codeOf, reasonOf } from '../base/errors.js';
import type { DaemonMessage, DaemonOrder } from './daemon-protocol.js';
import { removeIfEmpty } from './log-file.js';
import { serve } from './serve.js';

function tell(message: DaemonMessage): Promise<unknown> {
  return new Promise((resolve) => (process.connected ? process.send?.(message, resolve) : resolve(undefined)));
}

const [order] = (await once(process, 'message')) as [DaemonOrder];
let isReady = false;
// A launcher that goes away before the mount is up has been interrupted, and nobody would know of the mount.
const abandoned = new Promise((resolve) => {
  process.on('disconnect', () => (order.endsWithLauncher || !isReady) && resolve(undefined));
});

try {
  await serve({
    ...order,
    notify: (notice) => void tell({ notice }),
    onReady: () => {
      isReady = true;
      void tell({ ready: true });
    },
    stop: abandoned,
  });
} catch (error) {
  await tell({ error: { code: codeOf(error) ?? 'EIO', message: reasonOf(error) } });
  process.exitCode = 1;
}
removeIfEmpty(order.logPath);
process.exit();
