import { stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { SwapfsError, withContext } from '../../base/errors.js';
import { printableJson } from '../../base/escape.js';
import { parseBytes } from '../../base/size.js';
import { FILESYSTEM_TYPE, mountTable } from '../../host/mount-table.js';
import { call } from '../../mount/client.js';
import { reach } from '../../mount/probe.js';
import { parsingUsage } from '../mount-flags.js';
import { drawFile, drawPage } from '../views/explain-view.js';
import { print } from '../views/terminal.js';

async function locate(path: string): Promise<{ mountPoint: string; ino: number }> {
  const { dev, ino } = await reach(path)
    // The path as given, since a link in /proc/PID/fd also leads to a deleted file.
    .then(() => stat(path, { bigint: true }))
    .catch((error: unknown) => {
      throw withContext(error, `cannot explain ${path}`);
    });
  const entry = mountTable().find(
    ({ device, type, root }) => device === dev && type === FILESYSTEM_TYPE && root === '/',
  );
  if (!entry) throw new SwapfsError('EINVAL', `${path} is not in a swapfs mount`);
  return { mountPoint: entry.point, ino: Number(ino) };
}

export function defineExplain(program: Command): void {
  program
    .command('explain')
    .description("show one page's way to its swap file, or a file's extents")
    .argument('<FILE>', 'a file in a mount')
    .argument('[OFFSET]', 'a byte offset, such as 8192 or 1M')
    .option('--json', 'print JSON')
    .action(async (path: string, offsetText: string | undefined, { json }: { json?: boolean }) => {
      const offset = offsetText === undefined ? undefined : parsingUsage('OFFSET', () => parseBytes(offsetText));
      const { mountPoint, ino } = await locate(path);
      if (offset === undefined) {
        const file = await call(mountPoint, 'explainFile', { ino });
        print(json ? printableJson(file) : drawFile(file));
      } else {
        const page = await call(mountPoint, 'explainPage', { ino, offset });
        print(json ? printableJson(page) : drawPage(page));
      }
    });
}
