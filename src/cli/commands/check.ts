import type { Command } from 'commander';
import { SwapfsError } from '../../base/errors.js';
import { escapePath } from '../../base/escape.js';
import { PAGE_SIZE } from '../../base/units.js';
import type { CheckResult } from '../../control/calls.js';
import { call, findMountAround } from '../../mount/client.js';
import { withProgress } from '../views/progress.js';
import { plural, print, ratio, say } from '../views/terminal.js';

function describeDamage({ path, page, slot, swapFile }: CheckResult['damage'][number]): string {
  const place = swapFile === null ? 'lost in a swapoff or with its pack' : `slot ${slot} in ${escapePath(swapFile)}`;
  return `damaged: ${path} page ${page} (offset ${page * PAGE_SIZE}), ${place}`;
}

function summarize(
  { caches, usedSlots, storedPages, packs, sharedPages, slotsRead }: CheckResult,
  data: boolean,
): string {
  const clauses = [plural(caches, 'cache'), plural(usedSlots, 'used slot')];
  if (packs || sharedPages)
    clauses.push(
      plural(storedPages, 'stored page') + ratio(storedPages, usedSlots),
      plural(packs, 'pack'),
      `${sharedPages} shared`,
    );
  if (data) clauses.push(`${slotsRead} read back`);
  return clauses.join(', ');
}

export function defineCheck(program: Command): void {
  program
    .command('check')
    .description('check the invariants of the live structures')
    .argument('<DIR>', 'the mount point')
    .option('--data', 'also read back every stored page')
    .action(async (directory: string, { data = false }: { data?: boolean }) => {
      const mountPoint = await findMountAround(directory);
      const result = await withProgress('check', (options) => call(mountPoint, 'check', { data }, options));
      for (const { path, failure } of result.failedFiles)
        say(`swap file ${path} has failed: ${failure}${data ? '' : '; --data shows which pages are lost'}`);
      for (const damage of result.damage) print(describeDamage(damage));
      if (result.damagedPages > 0) {
        const listed =
          result.damage.length < result.damagedPages ? ` (the first ${result.damage.length} are listed)` : '';
        throw new SwapfsError(
          'EIO',
          `${plural(result.damagedPages, 'damaged page')}${listed}; overwrite or delete them`,
        );
      }
      print(`ok: ${summarize(result, data)}`);
    });
}
