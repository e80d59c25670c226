/** The list of volumes on disk: `{ "version": 1, "volumes": [{ "name", "options", ... }] }`. */
import { readFileSync } from 'node:fs';
import { codeOf, invalid, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { replaceFile } from '../host/replace-file.js';
import { isObject, type VolumeRecord } from './volume-record.js';

const VERSION = 1;

function parseState(text: string): Record<string, unknown>[] {
  const state: unknown = JSON.parse(text);
  if (!isObject(state) || typeof state.version !== 'number') throw invalid('it has no version');
  if (state.version !== VERSION) throw invalid(`it has version ${state.version}, and this release reads ${VERSION}`);
  if (!Array.isArray(state.volumes) || !state.volumes.every(isObject)) throw invalid('it has no list of volumes');
  return state.volumes;
}

/** A damaged file is an error: Docker silently makes a disk volume in place of one that its plugin has forgotten. */
export function readState<Volume>(path: string, check: (entry: Record<string, unknown>) => Volume): Volume[] {
  try {
    return parseState(readFileSync(path, 'utf8')).map(check);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw new SwapfsError(codeOf(error) ?? 'EINVAL', `cannot read the state file ${path}: ${reasonOf(error)}`);
  }
}

export function writeState(path: string, volumes: readonly VolumeRecord[]): void {
  try {
    replaceFile(path, `${JSON.stringify({ version: VERSION, volumes }, null, 2)}\n`, 0o600);
  } catch (error) {
    throw withContext(error, `cannot write the state file ${path}`);
  }
}
