import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inProject, mountTest, Sandbox } from '../support/sandbox.js';

/** Notes each ES module as it loads, and each CommonJS file at exit. */
const RECORDER = `import { appendFileSync } from 'node:fs';
import { createRequire, register } from 'node:module';
import { isMainThread } from 'node:worker_threads';
const note = (names) => appendFileSync(new URL('loaded', import.meta.url), names.join('\\n') + '\\n');
export function load(url, context, next) { note([url]); return next(url, context); }
if (isMainThread) {
  register(import.meta.url);
  process.on('exit', () => note(Object.keys(createRequire(import.meta.url).cache)));
}`;

async function loadedBy(...args) {
  const sandbox = new Sandbox();
  writeFileSync(sandbox.path('recorder.mjs'), RECORDER);
  expect(await sandbox.run(process.execPath, '--import', './recorder.mjs', ...args)).toMatchObject({ status: 0 });
  return readFileSync(sandbox.path('loaded'), 'utf8');
}

mountTest('run loads no other command, and nothing that draws', async () => {
  const loaded = await loadedBy(inProject('dist/cli/main.js'), 'run', '--no-swap', '--', 'true');
  expect(loaded).toContain('/commander/');
  expect(loaded).not.toMatch(/chalk|cli-table3|cli-progress|levenshtein|prom-client|commands\/(?!run)/);
});

test('a command loads no other', async () => {
  const loaded = await loadedBy(inProject('dist/cli/main.js'), 'config');
  expect(loaded.match(/commands\/[a-z-]+/g)).toEqual(['commands/config']);
});

test('the swap system loads no FUSE or mount code', async () => {
  const loaded = await loadedBy(inProject('dist/library/swap-system.js'));
  expect(loaded).toContain('dist/vm/');
  expect(loaded).not.toMatch(/dist\/(fuse|mount|control|cli)\//);
});
