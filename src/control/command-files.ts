/** The two files of `.swap` that take commands, each behind a gate. */
import { once } from 'node:events';
import { SwapfsError } from '../base/errors.js';
import type { MountState } from '../state/mount-state.js';
import { CallerGate, type Permit } from './caller-gate.js';
import { Ctl, type Invalidate } from './ctl.js';
import type { HeldBytes, OpenControlFile } from './open-file.js';
import { RpcFile } from './rpc.js';

interface CommandFile extends Omit<OpenControlFile, 'write'> {
  write(bytes: Buffer, signal: AbortSignal | undefined, permit: Permit): Promise<void>;
}

type CommandFileOpener = (callerPid?: number) => OpenControlFile;

type InOrder = (signal: AbortSignal | undefined, work: () => Promise<unknown>) => Promise<void>;

/** Runs work one at a time. The kernel does not do that for writes to `ctl`, since each open has its own inode. */
function inOrder(): InOrder {
  let last: Promise<unknown> = Promise.resolve();
  return async (signal, work) => {
    const earlier = last;
    const done = Promise.race([earlier, ...(signal ? [once(signal, 'abort')] : [])]).then(() => {
      if (signal?.aborted) throw new SwapfsError('EINTR', 'cancelled');
      return work();
    });
    last = Promise.allSettled([earlier, done]).then(() => undefined);
    await done;
  };
}

/** After a write, reading gives that command's result, from the start of the file or from where the write ended. */
function openCtl(ctl: Ctl, run: InOrder): CommandFile {
  let content = ctl.describe();
  let start: number | undefined = 0;
  let size: number | undefined = content.length;
  return {
    get size() {
      return size;
    },
    async read(byteOffset, byteCount) {
      start = Math.min(start ?? byteOffset, byteOffset);
      return content.subarray(byteOffset - start, byteOffset - start + byteCount);
    },
    write: (bytes, signal, permit) => {
      // The driver reuses the buffer for its next request.
      const commands = Buffer.from(bytes);
      return run(signal, () =>
        ctl.execute(commands, signal, permit).finally(() => {
          content = ctl.describe();
          start = undefined;
          size = undefined;
        }),
      );
    },
    close() {},
  };
}

function guarded(gate: CallerGate, open: () => CommandFile): CommandFileOpener {
  return (openerPid) => {
    const file = open();
    const admission = gate.admit(openerPid);
    return {
      get size() {
        return file.size;
      },
      read: (byteOffset, byteCount, signal) => file.read(byteOffset, byteCount, signal),
      write: (bytes, signal, writerPid?: number) => file.write(bytes, signal, admission.permitFor(writerPid)),
      close() {
        admission.close();
        file.close();
      },
    };
  };
}

export function commandFiles(
  state: MountState,
  held: HeldBytes,
  invalidate: Invalidate,
): Record<string, CommandFileOpener> {
  const { mountPoint } = state.settings;
  const ctl = new Ctl(state, invalidate);
  const run = inOrder();
  return {
    ctl: guarded(new CallerGate(mountPoint, 'ctl'), () => openCtl(ctl, run)),
    '.rpc': guarded(new CallerGate(mountPoint, '.rpc'), () => new RpcFile(state, held, ctl)),
  };
}
