import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { mountTest, Sandbox } from '../support/sandbox.js';

// Looks at which file is mapped, so that a libfuse 2 on the system cannot hide a fault.
mountTest('the fuse-native driver uses the libfuse of its own package, and no other', async () => {
  const { pid } = await new Sandbox().mount('--driver fuse-native');
  const mapped = new Set(readFileSync(`/proc/${pid}/maps`, 'utf8').match(/\/.*\/libfuse[^/\n]*$/gm));
  expect([...mapped]).toEqual([expect.stringMatching(/\/node_modules\/fuse-native\/.*\/libfuse\.so$/)]);
});
