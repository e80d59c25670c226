import { availableParallelism } from 'node:os';

/**
 * How long to poll for the next request, or for the disk, before sleeping. Being woken costs more than serving a small
 * request, and a busy client asks again within microseconds. With one processor, polling would only keep it waiting.
 */
export const SPIN_MICROS = availableParallelism() > 1 ? 200 : 0;
