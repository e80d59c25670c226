import { constants } from 'node:os';
import createDebug from 'debug';
import { SwapfsError } from '../../base/errors.js';
import type { ControlDirectory } from '../../control/control-directory.js';
import type { FileSystem } from '../../fs/filesystem.js';
import type { Job } from '../../vm/job.js';
import type { Volume } from '../../volume/volume.js';
import { CacheBypass } from './cache-bypass.js';
import { ColdRequests } from './cold-requests.js';
import { KernelCache } from './kernel-cache.js';
import { Opcode } from './protocol.js';
import { ReadAhead } from './read-ahead.js';
import { type Channel, Reply } from './reply.js';
import type { Request } from './request.js';

const debug = createDebug('swapfs:direct');

/** The kernel hands over forgets after at most 8 other requests. */
const REQUESTS_TO_OUTWAIT_FORGETS = 32;
const UNANSWERED: readonly number[] = [Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT];
const ABOUT_NO_INODE: readonly number[] = [Opcode.INIT, Opcode.DESTROY, Opcode.BATCH_FORGET, Opcode.INTERRUPT];

/** Answers a request, throws the error to answer with, or hands it to `Session.later`. */
export type Handler = (request: Request) => void;
export type Handlers = Partial<Record<keyof typeof Opcode, Handler>>;

/** Dispatches requests, and sees that each gets exactly one answer, at once or later. */
export class Session {
  readonly fs: FileSystem;
  readonly reply: Reply;
  readonly readAhead: ReadAhead;
  readonly kernelCache: KernelCache;
  readonly bypass: CacheBypass;
  readonly cold = new ColdRequests(this);
  /** The `InitFlag`s that both sides agreed on. */
  features = 0;
  private readonly handlers: (Handler | undefined)[] = new Array<undefined>(64).fill(undefined);
  private readonly waiting = new Map<bigint, AbortController>();
  private postponed: Request[] = [];
  private servedSincePostponing = 0;

  constructor(
    readonly volume: Volume,
    readonly control: ControlDirectory,
    channel: Channel,
  ) {
    this.fs = volume.fs;
    this.reply = new Reply(channel);
    this.kernelCache = new KernelCache(channel);
    this.bypass = new CacheBypass(volume.fs, this.kernelCache);
    this.readAhead = new ReadAhead(volume.vm, this.reply.body);
    // An interrupt is only a wish. Work that can stop answers EINTR, and the rest finishes as usual.
    this.register({ INTERRUPT: (request) => this.waiting.get(request.key(0))?.abort() });
  }

  /** Requests whose answer waits for the event loop. */
  get waitingCount(): number {
    return this.waiting.size;
  }

  get hasPostponed(): boolean {
    return this.postponed.length > 0;
  }

  register(handlers: Handlers): void {
    for (const [name, handler] of Object.entries(handlers))
      this.handlers[Opcode[name as keyof typeof Opcode]] = handler;
  }

  serve(request: Request): void {
    if (debug.enabled) debug('opcode %d, inode %d', request.opcode, request.ino);
    const handler = request.opcode < this.handlers.length ? this.handlers[request.opcode] : undefined;
    try {
      // ENOSYS also tells the kernel to do without FLUSH, ACCESS, locks and the like from now on.
      if (!handler) this.reply.fail(request, constants.errno.ENOSYS);
      else if (this.fs.inodes.table.exists(request.ino) || ABOUT_NO_INODE.includes(request.opcode)) handler(request);
      else throw new SwapfsError('ESTALE');
    } catch (error) {
      const isOutOfRoom = error instanceof SwapfsError && error.code === 'ENOSPC' && !request.answered;
      if (!(isOutOfRoom && this.postponeForForgets(request))) this.answerWithError(request, error);
    }
    this.readAhead.forget();
    if (this.hasPostponed && ++this.servedSincePostponing > REQUESTS_TO_OUTWAIT_FORGETS) this.servePostponed();
  }

  /**
   * A deleted file keeps its room until the kernel forgets its inode, and a later request can overtake that message.
   * So a request whose answer depends on room waits until the device has been drained. Returns whether it must.
   */
  postponeForForgets(request: Request): boolean {
    if (request.wasPostponed || this.fs.inodes.orphanCount === 0) return false;
    if (!this.hasPostponed) this.servedSincePostponing = 0;
    this.postponed.push(Object.assign(request.copy(), { wasPostponed: true }));
    return true;
  }

  servePostponed(): void {
    const requests = this.postponed;
    this.postponed = [];
    for (const request of requests) this.serve(request);
  }

  /** Serves other requests until `work` is done, then calls `answer` with a copy of this one. */
  later<Result>(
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
      .finally(() => this.volume.scheduler.wake());
  }

  /** Calls `answer` once the job has ended: at once if that takes a single step. The job cannot be interrupted. */
  afterJob(request: Request, job: Job, answer: (request: Request) => void): void {
    if (job.next().done) {
      answer(request);
      return;
    }
    // Should a fault end it half-way, the size that the kernel has cached is no longer true.
    const { ino } = request;
    this.later(
      request,
      () => this.volume.scheduler.run(job).finally(() => this.kernelCache.forgetAttributes(ino)),
      answer,
    );
  }

  private answerWithError(request: Request, error: unknown): void {
    const isExpected = error instanceof SwapfsError && !request.answered;
    if (!isExpected) this.volume.log.bug(`request ${request.opcode} on inode ${request.ino}`, error);
    if (request.answered || UNANSWERED.includes(request.opcode)) return;
    this.reply.fail(request, isExpected ? error.errno : constants.errno.EIO);
  }
}
