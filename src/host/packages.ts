/** What each distribution calls the system packages that swapfs uses. */
import { readFileSync } from 'node:fs';

export type SystemPackage = 'fuse3' | 'flock' | 'lz4' | 'zstd' | 'e2fsprogs' | 'compiler' | 'node-headers';

/** For example "liblz4-1 (apt, zypper), lz4-libs (dnf, apk) or lz4 (pacman)". */
export function packageNames(name: SystemPackage): string {
  const [[, ...managers], ...rows] = readFileSync(new URL('../../native-deps/packages.txt', import.meta.url), 'utf8')
    .split('\n')
    .filter((line) => !line.startsWith('#'))
    .map((line) => line.split(/ +/));
  const cells = rows.find(([first]) => first === name)?.slice(1) ?? [];
  const choices = [...new Set(cells)].map(
    (cell) => `${cell.replaceAll(',', ' ')} (${managers.filter((_, column) => cells[column] === cell).join(', ')})`,
  );
  return [choices.slice(0, -1).join(', '), choices.at(-1)].filter(Boolean).join(' or ');
}

export function installHint(name: SystemPackage): string {
  return `install the package ${packageNames(name)}`;
}
