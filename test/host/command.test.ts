import { expect } from 'vitest';
import { inProject, mountTest, Sandbox } from '../support/sandbox.js';

// SIGSEGV and a real-time signal: the two kinds that Node cannot listen to.
mountTest.each([11, 40])(
  "signal %i reaches a command even if it comes before the command's id is known",
  async (signal) => {
    const script = `const [, host, signal] = process.argv;
    const { execFileSync } = await import('node:child_process');
    const { ignoreSignals } = await import(host + '/signals.js');
    const { startCommand } = await import(host + '/command.js');
    ignoreSignals();
    execFileSync('bash', ['--norc', '-c', 'kill -n "$0" $PPID', signal]);
    const { ended } = await startCommand({ words: ['sleep', '30'], env: process.env, descriptors: [] });
    console.log(await ended);`;
    const shell = 'ulimit -c 0; "$SWAPFS_NODE" --input-type=module -e "$@"';
    expect(await new Sandbox().sh(shell, script, inProject('dist/host'), signal)).toBe(`-${signal}\n`);
  },
);
