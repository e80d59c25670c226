import { expect, onTestFinished, test, vi } from 'vitest';
import { usableMemoryBytes } from '../../src/host/usable-memory.js';

test("the usable memory does not follow Node's own figure, which can be that of ulimit -d", () => {
  const before = usableMemoryBytes();
  const figure = vi.spyOn(process, 'constrainedMemory').mockReturnValue(1 << 20);
  onTestFinished(() => figure.mockRestore());
  expect(usableMemoryBytes()).toBe(before);
});
