import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { orNothing } from './process-info.js';

/** The end of the name of a temporary file. One is left behind only if its writer is killed. */
export const TEMPORARY_SUFFIX = '.new';

/** Replaces a file atomically and durably. It is synchronous, so one write cannot overtake another. */
export function replaceFile(path: string, text: string, mode: number | undefined): void {
  const temporary = `${path}.${process.pid}${TEMPORARY_SUFFIX}`;
  try {
    writeFileSync(temporary, text, { mode, flush: true });
    renameSync(temporary, path);
  } catch (error) {
    orNothing(() => rmSync(temporary));
    throw error;
  }
  const directory = openSync(dirname(path), 'r');
  try {
    fsyncSync(directory);
  } finally {
    closeSync(directory);
  }
}
