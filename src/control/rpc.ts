/**
 * One call on `.swap/.rpc`: write `{ "call": NAME, "input": ... }`, then read lines of JSON until the end.
 * The last line holds `result` or `error`; those before it hold `progress`. A second write, or closing, cancels.
 *
 * `ctl` is no use for this: its last result is shared by all writers, and a write to it holds a kernel lock for as long
 * as it runs. A call here is a series of short requests, so Ctrl-C works on both drivers.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import type { MountState } from '../state/mount-state.js';
import type { Permit } from './caller-gate.js';
import { CALLS, type CallContext, type CallName, type Progress } from './calls.js';
import type { Ctl } from './ctl.js';
import { MAX_CTL_BYTES } from './ctl-parser.js';
import type { HeldBytes } from './open-file.js';

const PROGRESS_MS = 100;

export type RpcMessage =
  { progress: Progress | null } | { result: unknown } | { error: { code: string; message: string } };

type AnyCall = (context: CallContext, input: unknown) => Promise<unknown>;

function encode(message: RpcMessage): Buffer {
  return Buffer.from(`${JSON.stringify(message)}\n`);
}

function parseCall(bytes: Buffer): { call: AnyCall; input: unknown } {
  try {
    const { call, input } = JSON.parse(bytes.toString('utf8', 0, 2 * MAX_CTL_BYTES)) as {
      call: CallName;
      input: object;
    };
    if (Object.hasOwn(CALLS, call) && input && typeof input === 'object')
      return { call: CALLS[call] as AnyCall, input };
  } catch {
    // Refused below, like any other text that is not a call.
  }
  throw new SwapfsError('EINVAL', 'the daemon does not know this call; it may be from another release');
}

export class RpcFile {
  private readonly cancellation = new AbortController();
  private context: CallContext | undefined;
  private outcome: Promise<Buffer> | undefined;
  private unread: Buffer = Buffer.alloc(0);
  private heldBytes = 0;
  private finished = false;
  private closed = false;

  constructor(
    private readonly state: MountState,
    private readonly held: HeldBytes,
    private readonly ctl: Ctl,
  ) {}

  async write(bytes: Buffer, _signal: AbortSignal | undefined, permit: Permit): Promise<void> {
    if (this.outcome) {
      this.cancellation.abort();
      return;
    }
    const { call, input } = parseCall(bytes);
    this.context = { state: this.state, ctl: this.ctl, signal: this.cancellation.signal, permit };
    this.outcome = this.perform(call, this.context, input);
  }

  async read(_byteOffset: number, byteCount: number): Promise<Buffer> {
    if (this.unread.length === 0 && this.outcome && !this.finished) {
      const last = await Promise.race([this.outcome, delay(PROGRESS_MS)]);
      this.finished = last !== undefined;
      this.unread = last ?? encode({ progress: this.context?.progress?.() ?? null });
    }
    const part = this.unread.subarray(0, byteCount);
    this.unread = this.unread.subarray(part.length);
    return part;
  }

  close(): void {
    this.closed = true;
    this.cancellation.abort();
    this.held.letGo(this.heldBytes);
  }

  private async perform(call: AnyCall, context: CallContext, input: unknown): Promise<Buffer> {
    try {
      const answer = encode({ result: await call(context, input) });
      if (!this.closed) {
        this.held.hold(answer.length);
        this.heldBytes = answer.length;
      }
      return answer;
    } catch (error) {
      if (!(error instanceof SwapfsError)) this.state.log.bug('a command', error);
      return encode({ error: { code: codeOf(error) ?? 'EIO', message: reasonOf(error) } });
    }
  }
}
