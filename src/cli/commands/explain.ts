import type { BigIntStats } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { SwapfsError, withContext } from '../../base/errors.js';
import { printableJson } from '../../base/escape.js';
import { parseBytes } from '../../base/size.js';
import { FILESYSTEM_TYPE, isSwapfs, mountTable } from '../../host/mount-table.js';
import { call } from '../../mount/client.js';
import { explainExt4File, explainExt4Page } from '../../mount/explain-ext4.js';
import { reach } from '../../mount/probe.js';
import { parsingUsage } from '../mount-flags.js';
import { drawExt4File, drawExt4Page, drawFile, drawPage } from '../views/explain-view.js';
import { print } from '../views/terminal.js';

interface Located {
  readonly mountPoint: string;
  readonly isExt4: boolean;
  readonly stats: BigIntStats;
}

async function locate(path: string): Promise<Located> {
  const stats = await reach(path)
    // The path as given, since a link in /proc/PID/fd also leads to a deleted file.
    .then(() => stat(path, { bigint: true }))
    .catch((error: unknown) => {
      throw withContext(error, `cannot explain ${path}`);
    });
  const entry = mountTable().find(
    (mount) => mount.device === stats.dev && (mount.type === FILESYSTEM_TYPE ? mount.root === '/' : isSwapfs(mount)),
  );
  if (!entry) throw new SwapfsError('EINVAL', `${path} is not in a swapfs mount`);
  return { mountPoint: entry.point, isExt4: entry.type !== FILESYSTEM_TYPE, stats };
}

async function explain(path: string, offset: number | undefined): Promise<[json: object, text: string]> {
  const { mountPoint, isExt4, stats } = await locate(path);
  const [ino, size] = [Number(stats.ino), Number(stats.size)];
  if (isExt4 && !stats.isFile()) throw new SwapfsError('EINVAL', 'only regular files have pages');
  if (isExt4 && offset === undefined) {
    const file = await explainExt4File({ mountPoint, path, size });
    return [file, drawExt4File(file)];
  }
  if (offset === undefined) {
    const file = await call(mountPoint, 'explainFile', { ino });
    return [file, drawFile(file)];
  }
  if (isExt4) {
    const page = await explainExt4Page({ mountPoint, path, size }, offset);
    return [page, drawExt4Page(page)];
  }
  const page = await call(mountPoint, 'explainPage', { ino, offset });
  return [page, drawPage(page)];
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
      const [result, text] = await explain(path, offset);
      print(json ? printableJson(result) : text);
    });
}
