import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { mountTest, Sandbox } from '../support/sandbox.js';

mountTest.each([
  ['1', 16],
  ['many', 16],
  ['32', 32],
])('with UV_THREADPOOL_SIZE=%s the daemon gets %i threads', async (inherited, threads) => {
  const sandbox = new Sandbox();
  sandbox.env.UV_THREADPOOL_SIZE = inherited;
  const { pid } = await sandbox.mount('--no-swap');
  expect(readFileSync(`/proc/${pid}/environ`, 'latin1').split('\0')).toContain(`UV_THREADPOOL_SIZE=${threads}`);
});
