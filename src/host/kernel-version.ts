import { release } from 'node:os';

export function isKernelAtLeast(wantedMajor: number, wantedMinor: number): boolean {
  const [major, minor] = release()
    .split('.')
    .map((part) => Number.parseInt(part, 10));
  return major > wantedMajor || (major === wantedMajor && minor >= wantedMinor);
}
