// The project's tests as a guest runs them.
import { defineConfig } from 'vitest/config';
import project from '../../vitest.config.js';

export default defineConfig({
  test: {
    ...project.test,
    include: [...project.test.include, 'test/kernel/*.guest.ts'],
    maxWorkers: 2,
    reporters: ['verbose'],
    testTimeout: 1_800_000,
    expect: { ...project.test.expect, poll: { timeout: 240_000, interval: 250 } },
  },
});
