import { addon } from './addon.js';

/**
 * The signals that end a process by default and that Node can listen to. It ignores SIGPIPE and SIGXFSZ by itself.
 * The addon's `divertSignals` covers the rest.
 */
export const FATAL_SIGNALS: readonly NodeJS.Signals[] = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGABRT',
  'SIGUSR1',
  'SIGUSR2',
  'SIGALRM',
  'SIGTERM',
  'SIGSTKFLT',
  'SIGXCPU',
  'SIGVTALRM',
  'SIGPROF',
  'SIGIO',
  'SIGPWR',
];

/** From now on only SIGKILL, or a fault in this process itself, ends it. */
export function ignoreSignals(): void {
  for (const signal of FATAL_SIGNALS) process.on(signal, () => undefined);
  addon?.divertSignals(0);
}
