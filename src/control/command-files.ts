/** The two files of `.swap` that take commands, each behind a gate. */
import type { MountState } from '../state/mount-state.js';
import { CallerGate, type Permit } from './caller-gate.js';
import { Ctl, type Invalidate } from './ctl.js';
import type { HeldBytes, OpenControlFile } from './open-file.js';
import { RpcFile } from './rpc.js';

interface CommandFile extends Omit<OpenControlFile, 'write'> {
  write(bytes: Buffer, signal: AbortSignal | undefined, permit: Permit): Promise<void>;
}

type CommandFileOpener = (callerPid?: number) => OpenControlFile;

/** After a write, reading gives that command's result, from the start of the file or from where the write ended. */
function openCtl(ctl: Ctl): CommandFile {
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
    write: async (bytes, signal, permit) => {
      await ctl.execute(bytes, signal, permit).finally(() => {
        content = ctl.describe();
        start = undefined;
        size = undefined;
      });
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
  return {
    ctl: guarded(new CallerGate(mountPoint, 'ctl'), () => openCtl(ctl)),
    '.rpc': guarded(new CallerGate(mountPoint, '.rpc'), () => new RpcFile(state, held, ctl)),
  };
}
