import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Mount tests mostly wait for other processes.
    maxWorkers: 3,
    setupFiles: ['test/support/seed.ts'],
    // These only end a test that hangs. No test passes or fails on speed.
    testTimeout: 300_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 60_000, interval: 25 } },
  },
});
