import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

/** An expected failure. Drivers answer with its errno; commands print its message. */
export class SwapfsError extends Error {
  /** The errno's name, such as `ENOSPC`. */
  readonly code: string;

  constructor(code: string, message: string = code) {
    super(message);
    this.name = 'SwapfsError';
    this.code = code;
  }

  /** The errno's number, positive. */
  get errno(): number {
    return (constants.errno as Record<string, number | undefined>)[this.code] ?? constants.errno.EIO;
  }
}

/** A bug of ours, never an operating error. Whoever catches it logs its stack, and a client gets `EIO`. */
export class InvariantError extends Error {
  constructor(detail: string) {
    super(`invariant broken: ${detail}`);
    this.name = 'InvariantError';
  }
}

export function invalid(message: string): SwapfsError {
  return new SwapfsError('EINVAL', message);
}

/** The `code` of one of our errors or of a Node system error. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** What went wrong, in words, without the call and path that Node adds to system errors. */
export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1] ?? error.message;
}

/** Puts what we were doing in front of a system error. Our own errors already say it, and a bug is rethrown. */
export function withContext(error: unknown, context: string): SwapfsError {
  if (error instanceof InvariantError) throw error;
  if (error instanceof SwapfsError) return error;
  return new SwapfsError(codeOf(error) ?? 'EIO', `${context}: ${reasonOf(error)}`);
}

/** Asserts an invariant. The message is built only on failure. */
export function mustHold(condition: boolean, describe: () => string): void {
  if (!condition) throw new InvariantError(describe());
}

/** Thrown in place of waiting for the disk. Nothing is left half done, so the caller can simply try again. */
export const COLD_READ = Symbol('cold read');
