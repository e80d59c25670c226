/** The entry point of a background daemon. `launch.ts` starts it and sends it one `DaemonOrder`. */
import { codeOf, reasonOf } from '../base/errors.js';
import { refuseDebugger } from '../host/debugger.js';
import { ignoreSignals } from '../host/signals.js';
import type { DaemonMessage, DaemonOrder } from './daemon-protocol.js';
import { removeIfEmpty } from './log-file.js';
import { serve, stopSignal } from './serve.js';

const HEARTBEAT_MS = 100;

function sendToLauncher(message: DaemonMessage): Promise<unknown> {
  return new Promise((resolve) => (process.connected ? process.send?.(message, resolve) : resolve(undefined)));
}

async function main(): Promise<void> {
  refuseDebugger();
  const order = await new Promise<DaemonOrder | undefined>((resolve) => {
    process.once('message', resolve).once('disconnect', resolve);
    if (!process.connected) resolve(undefined);
  });
  // The launcher was killed before it had a plan. A spare daemon has the path of its log as an argument.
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
      notify: (notice) => void sendToLauncher({ notice }),
      onReady: () => {
        isReady = true;
        void sendToLauncher({ ready: true });
      },
      stop,
      onStop: (lastStatus) => {
        void sendToLauncher({ lastStatus });
        setInterval(() => void sendToLauncher({ releasing: true }), HEARTBEAT_MS);
      },
    });
  } catch (error) {
    await sendToLauncher({ error: { code: codeOf(error) ?? 'EIO', message: reasonOf(error) } });
    process.exitCode = 1;
  }
  removeIfEmpty(order.logPath);
  process.exit();
}

void main();
