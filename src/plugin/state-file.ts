/** The list of volumes, which outlives the plugin: `{ "version": 1, "volumes": [{ "name", "options" }] }`. */
import { closeSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf, invalid, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { checkedRecord, isObject, type VolumeRecord } from './volume-record.js';

const VERSION = 1;

function parseState(text: string): VolumeRecord[] {
  const state: unknown = JSON.parse(text);
  if (!isObject(state) || typeof state.version !== 'number') throw invalid('it has no version');
  if (state.version !== VERSION) throw invalid(`it has version ${state.version}, and this release reads ${VERSION}`);
  if (!Array.isArray(state.volumes)) throw invalid('it has no list of volumes');
  return state.volumes.map((volume) => checkedRecord(volume?.name, volume?.options));
}

/** A damaged file is an error: Docker silently makes a disk volume in place of one that its plugin has forgotten. */
export function readState(path: string): VolumeRecord[] {
  try {
    return parseState(readFileSync(path, 'utf8'));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw new SwapfsError(codeOf(error) ?? 'EINVAL', `cannot read the state file ${path}: ${reasonOf(error)}`);
  }
}

/** Replaces the file whole or not at all. It is synchronous, so that two requests cannot overtake each other. */
export function writeState(path: string, volumes: readonly VolumeRecord[]): void {
  const unfinished = `${path}.new`;
  try {
    const text = `${JSON.stringify({ version: VERSION, volumes }, null, 2)}\n`;
    writeFileSync(unfinished, text, { mode: 0o600, flush: true });
    renameSync(unfinished, path);
    const directory = openSync(dirname(path), 'r');
    try {
      fsyncSync(directory);
    } finally {
      closeSync(directory);
    }
  } catch (error) {
    throw withContext(error, `cannot write the state file ${path}`);
  }
}
