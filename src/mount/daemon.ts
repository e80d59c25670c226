/** The entry point of a background daemon. `launch.ts` starts it and sends it one `DaemonOrder`. */
import { codeOf, reasonOf } from '../base/errors.js';
import { refuseDebugger } from '../host/debugger.js';
import { ignoreSignals } from '../host/signals.js';
import type { DaemonMessage, DaemonOrder } from './daemon-protocol.js';
import { removeIfEmpty } from './log-file.js';
import { serve, stopSignal } from './serve.js';

const HEARTBEAT_MS = 100;

function tell(message: DaemonMessage): Promise<unknown> {
  return new Promise((resolve) => (process.connected ? process.send?.(message, resolve) : resolve(undefined)));
}

async function main(): Promise<void> {
  refuseDebugger();
  const order = await new Promise<DaemonOrder | undefined>((resolve) => {
    process.once('message', resolve).once('disconnect', resolve);
    if (!process.connected) resolve(undefined);
  });
  // A spare daemon, whose launcher was killed before it had a plan, is given the path of its log.
  if (!order) return removeIfEmpty(process.argv[3]);
  // A service manager signals every process of a job at once. The job's handlers still need its files then.
  if (order.endsWithLauncher) ignoreSignals();
  let isReady = false;
  const stop = new Promise((resolve) => {
    process.on('message', resolve);
    // A launcher that goes away before the mount is up has been interrupted, and nobody would know of the mount.
    process.on('disconnect', () => (order.endsWithLauncher || !isReady) && resolve(undefined));
    if (!process.connected) resolve(undefined);
    if (!order.endsWithLauncher) void stopSignal().then(resolve);
  });

  try {
    await serve({
      ...order,
      notify: (notice) => void tell({ notice }),
      onReady: () => {
        isReady = true;
        void tell({ ready: true });
      },
      stop,
      onStop: (lastStatus) => {
        void tell({ lastStatus });
        setInterval(() => void tell({ releasing: true }), HEARTBEAT_MS);
      },
    });
  } catch (error) {
    await tell({ error: { code: codeOf(error) ?? 'EIO', message: reasonOf(error) } });
    process.exitCode = 1;
  }
  removeIfEmpty(order.logPath);
  process.exit();
}

void main();
