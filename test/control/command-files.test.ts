import { setImmediate as turn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { commandFiles } from '../../src/control/command-files.js';
import { Ctl } from '../../src/control/ctl.js';

test('writes to ctl run one at a time, in order, and one that is interrupted while it waits never runs', async () => {
  const running = [];
  const execute = vi
    .spyOn(Ctl.prototype, 'execute')
    .mockImplementation(
      (bytes) => new Promise((resolve, reject) => running.push({ command: String(bytes), resolve, reject })),
    );
  onTestFinished(() => execute.mockRestore());
  const { ctl } = commandFiles({ settings: { mountPoint: '/mnt' } }, undefined, undefined);
  const interrupt = new AbortController();
  const buffer = Buffer.alloc(1);
  const write = (command, signal) => ctl().write(buffer.fill(command), signal);
  const [first, second, third] = [write('a'), write('b', interrupt.signal), write('c')];
  const started = () => turn().then(() => running.map(({ command }) => command));

  expect(await started()).toEqual(['a']);
  interrupt.abort();
  await expect(second).rejects.toMatchObject({ code: 'EINTR' });
  expect(await started()).toEqual(['a']);
  running[0].reject(new Error('failed'));
  await expect(first).rejects.toThrow('failed');
  expect(await started()).toEqual(['a', 'c']);
  running[1].resolve();
  await third;
});
