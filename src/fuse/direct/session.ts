import { constants } from 'node:os';
import createDebug from 'debug';
import { SwapfsError } from '../../base/errors.js';
import type { ControlDirectory } from '../../control/control-directory.js';
import type { DriverFileSystem, DriverPort, InodeNumber, Job } from '../../state/driver-port.js';
import { waitWhile } from '../unfinished-calls.js';
import { ColdRequests } from './cold-requests.js';
import { GatheredWrites } from './gathered-writes.js';
import type { KernelCache } from './kernel-cache.js';
import { ReportNodes } from './report-nodes.js';
import { roomAskedBy } from './room-asked.js';
import type { Channel } from './wire/channel.js';
import { Opcode } from './wire/protocol.js';
import { type KernelStat, Reply } from './wire/reply.js';
import type { Request } from './wire/request.js';
import { InterruptIn } from './wire/structures.js';

const debug = createDebug('swapfs:direct');

/** The kernel delivers a queued `FORGET` after at most 8 other requests. */
const MAX_REQUESTS_BEFORE_RETRY = 32;
const UNANSWERED: readonly number[] = [Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT];
const ABOUT_NO_INODE: readonly number[] = [Opcode.INIT, Opcode.DESTROY, Opcode.BATCH_FORGET, Opcode.INTERRUPT];

/** Answers a request, throws the error to answer with, or hands it to `Session.answerAsync`. */
export type Handler = (request: Request) => void;
export type Handlers = Partial<Record<keyof typeof Opcode, Handler>>;

/** Dispatches requests, and ensures that each gets exactly one answer, at once or later. */
export class Session {
  readonly fs: DriverFileSystem;
  readonly reply: Reply;
  readonly cold: ColdRequests;
  readonly reportNodes: ReportNodes;
  readonly gathered: GatheredWrites;
  /** The protocol revision that both sides agreed on. */
  minor = 0;
  /** The `InitFlag`s that both sides agreed on. */
  features = 0;
  private readonly handlers: (Handler | undefined)[] = new Array<undefined>(64).fill(undefined);
  private readonly waiting = new Map<bigint, AbortController>();
  private waitingForForgets: Request[] = [];
  private servedWhileWaiting = 0;
  /** Then the swap files are being released, and a request that waited for them must not run again. */
  isClosed = false;

  constructor(
    readonly port: DriverPort,
    readonly control: ControlDirectory,
    readonly kernelCache: KernelCache,
    channel: Channel,
    private readonly wakeLoop: () => void,
    readonly backsBlockDevice: boolean,
  ) {
    this.fs = port.fs;
    this.reply = new Reply(channel);
    this.cold = new ColdRequests(port, this);
    this.reportNodes = new ReportNodes(control, kernelCache);
    this.gathered = new GatheredWrites(port);
    // `FUSE_INTERRUPT` is advisory. Work that can stop answers EINTR, and the rest finishes as usual.
    this.register({ INTERRUPT: (request) => this.waiting.get(request.key(InterruptIn.unique))?.abort() });
  }

  /** Requests whose answer waits for the event loop. */
  get waitingCount(): number {
    return this.waiting.size;
  }

  get isWaitingForForgets(): boolean {
    return this.waitingForForgets.length > 0;
  }

  register(handlers: Handlers): void {
    for (const [name, handler] of Object.entries(handlers))
      this.handlers[Opcode[name as keyof typeof Opcode]] = handler;
  }

  serve(request: Request): void {
    if (debug.enabled) debug('opcode %d, inode %d', request.opcode, request.ino);
    const handler = request.opcode < this.handlers.length ? this.handlers[request.opcode] : undefined;
    try {
      if (request.opcode !== Opcode.WRITE) this.gathered.store();
      // ENOSYS also tells the kernel to do without ACCESS, locks and the like from now on.
      if (!handler) this.reply.fail(request, constants.errno.ENOSYS);
      else if (this.fs.inodes.exists(request.ino) || ABOUT_NO_INODE.includes(request.opcode)) handler(request);
      else throw new SwapfsError('ESTALE');
    } catch (error) {
      const isOutOfRoom = error instanceof SwapfsError && error.code === 'ENOSPC' && !request.answered;
      if (!(isOutOfRoom && this.waitForForgets(request))) this.answerWithError(request, error);
    }
    this.kernelCache.spaceGuard?.update();
    if (this.isWaitingForForgets && ++this.servedWhileWaiting > MAX_REQUESTS_BEFORE_RETRY) this.retryAfterForgets();
  }

  /** Serves a request from outside the device's loop, which may be idle, and leaves no work pending for that loop. */
  resume(request: Request): void {
    if (this.isClosed) return;
    try {
      this.serve(request);
    } finally {
      this.gathered.store();
      if (this.isWaitingForForgets) this.wakeLoop();
    }
  }

  /**
   * A deleted file keeps its room until the kernel forgets its inode, and a later request can overtake that message.
   * So a request whose answer depends on room waits until the device has been drained. Returns whether it must.
   */
  waitForForgets(request: Request): boolean {
    if (request.hasWaitedForForgets || this.fs.inodes.orphanCount === 0) return false;
    if (!this.isWaitingForForgets) this.servedWhileWaiting = 0;
    this.waitingForForgets.push(Object.assign(request.copy(), { hasWaitedForForgets: true }));
    return true;
  }

  retryAfterForgets(): void {
    const requests = this.waitingForForgets;
    this.waitingForForgets = [];
    for (const request of requests) this.serve(request);
  }

  /** Serves other requests until `work` is done, then calls `answer` with a copy of this one. */
  answerAsync<Result>(
    request: Request,
    work: (signal: AbortSignal) => Promise<Result>,
    answer: (request: Request, result: Result) => void,
  ): void {
    const copy = request.copy();
    const interruption = new AbortController();
    const promise = work(interruption.signal);
    this.waiting.set(copy.key(), interruption);
    promise
      .finally(() => this.waiting.delete(copy.key()))
      .then((result) => answer(copy, result))
      .catch((error: unknown) => this.answerWithError(copy, error))
      .finally(() => this.port.wake());
  }

  /** Serves the request again once the condition no longer holds. */
  postponeWhile(request: Request, condition: () => boolean): void {
    this.answerAsync(
      request,
      () => waitWhile(condition),
      (copy) => this.resume(copy),
    );
  }

  /** Calls `answer` once the job has ended: at once if that takes a single step. The job cannot be interrupted. */
  afterJob<Result>(request: Request, job: Job<Result>, answer: (request: Request, result: Result) => void): void {
    const step = job.next();
    if (step.done) {
      answer(request, step.value);
      return;
    }
    const { ino } = request;
    const finish = async (): Promise<Result> => {
      await step.value?.();
      // If a fault ends the job half-way, the size that the kernel has cached is no longer true.
      return this.port.run(job).finally(() => this.kernelCache.invalidateAttributes(ino));
    };
    this.answerAsync(request, finish, answer);
  }

  /** The attributes for the answer to a lookup or a `stat`. */
  stat(ino: InodeNumber, nodeId: number = ino): KernelStat {
    this.kernelCache.spaceGuard?.forceGetattr(ino);
    return this.control.isFile(ino) ? this.reportNodes.stat(ino, nodeId) : this.kernelCache.stat(ino);
  }

  /**
   * The attributes for the answer to a request that created or changed the inode. The kernel keeps these despite an
   * earlier invalidation, so where the next write must be refused they are made to time out.
   */
  statAfterChange(ino: InodeNumber, nodeId: number = ino): KernelStat {
    if (this.kernelCache.spaceGuard?.refuses(ino)) return { ...this.kernelCache.stat(ino), isVolatile: true };
    return this.stat(ino, nodeId);
  }

  private answerWithError(request: Request, error: unknown): void {
    const isExpected = error instanceof SwapfsError && !request.answered;
    if (!isExpected) this.port.log.bug(`request ${request.opcode} on inode ${request.ino}`, error);
    if (request.answered || UNANSWERED.includes(request.opcode)) return;
    if (isExpected && error.code === 'ENOSPC') this.port.noteNoSpace(...roomAskedBy(request), error.message);
    this.reply.fail(request, isExpected ? error.errno : constants.errno.EIO);
  }
}
