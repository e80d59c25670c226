import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { noDebuggerFlag } from '../../src/host/debugger.js';
import { descriptorsOf } from '../../src/host/process-info.js';
import { CLI, mountTest, Sandbox } from '../support/sandbox.js';

function listeningSockets(pid) {
  const table = ['tcp', 'tcp6'].map((name) => readFileSync(`/proc/net/${name}`, 'latin1')).join('');
  const targets = [...descriptorsOf(pid).values()];
  return targets.filter((target) => target.startsWith('socket:') && table.includes(` ${target.slice(8, -1)} `));
}

mountTest('SIGUSR1 opens no debugger in a daemon, a foreground mount or another command', async () => {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount('--no-swap');
  const foreground = sandbox.start(process.execPath, CLI, 'mount', 'other', '--no-swap', '--foreground');
  const top = sandbox.start(process.execPath, CLI, 'top', 'mnt', '--interval', '0.5', '--count', '9999');
  await expect.poll(() => foreground.output.stderr.includes('serving') && top.output.stdout !== '').toBe(true);
  const pids = [pid, foreground.child.pid, top.child.pid];
  await sandbox.sh('kill -USR1 "$@"; sleep 0.5', ...pids);
  expect(pids.map(listeningSockets)).toEqual([[], [], []]);
  expect(foreground.output.stderr + top.output.stderr).not.toContain('Debugger');
  await sandbox.expectSound();
});

mountTest('SIGUSR1 during start-up opens no debugger in a daemon, and none that stays in a command', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('echo "process.kill(process.pid, \'SIGUSR1\')" > early.cjs');
  const early = ['-r', sandbox.path('early.cjs')];
  const flagged = await sandbox.run(process.execPath, noDebuggerFlag(), ...early, '-e', 'setTimeout(() => {}, 300)');
  expect(flagged.stderr).not.toContain('Debugger listening');
  const { pid } = await sandbox.mount('--no-swap');
  expect(readFileSync(`/proc/${pid}/cmdline`, 'utf8')).toContain(noDebuggerFlag());
  const top = sandbox.start(
    process.execPath,
    '--inspect-port=0',
    ...early,
    CLI,
    'top',
    'mnt',
    '--interval',
    '0.5',
    '--count',
    '9999',
  );
  await expect.poll(() => top.output.stdout).not.toBe('');
  expect(listeningSockets(top.child.pid)).toEqual([]);
});
