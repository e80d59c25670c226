import widthOf from 'string-width';
import { expect, test } from 'vitest';
import { keepEnd } from '../../src/cli/views/fit.js';
import { drawFrame } from '../../src/cli/views/top-view.js';
import { call } from '../../src/mount/client.js';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';

test('a path keeps its end, and a wide character takes two cells', () => {
  expect([keepEnd('/a/b/name', 9), keepEnd('/a/b/name', 6), keepEnd('/日本語', 6)]).toEqual([
    '/a/b/name',
    '…/name',
    '…本語',
  ]);
});

mountTest('a frame fits every width and height, and keeps its words and the names of files', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 64K --swap a:4M --swap b:4M --compress lz4');
  const deep = 'mnt/日本語のディレクトリ/a/rather/long/way/down/from/the/root';
  await sandbox.sh(
    'mkdir -p "$1"; seq 99999 > "$1/the-name"; for i in 1 2 3 4 5 6 7; do echo > mnt/$i; done; sync mnt/1',
    deep,
  );
  const sample = { ...(await call(sandbox.path('mnt'), 'overview', { caches: 24 })), seconds: 1 };
  const draw = (width, height) => drawFrame(sample, { ...sample, seconds: 0 }, { width, height, userName: String });
  for (let width = 1; width <= 110; width++) {
    const lines = draw(width, 24);
    expect(Math.max(...lines.map((line) => widthOf(line))), `${width}`).toBeLessThanOrEqual(width);
    if (width >= 30) expect(lines.join('\n'), `${width}`).toMatch(/ dirty\n[\s\S]*reads\/s\n[\s\S]*\/the-name\n/);
  }
  for (let height = 1; height <= 30; height++) expect(draw(60, height).length).toBeLessThanOrEqual(height);
  expect(draw(60, 24).join('\n')).toMatch(/Directory .*Owner\n/);
});

rootTest('top shows use by directory and by owner, and the last name of a deleted file', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 0 --swap a:4M');
  const script = `cd mnt; mkdir -p one/sub two
    head -c 40K /dev/zero > one/sub/a; head -c 20K /dev/zero > one/b; head -c 8K /dev/zero > 'two/c d'; echo > e
    chown 54321 one/b; exec 3< 'two/c d'; rm 'two/c d'
    swapfs top . --interval 0.01; cat .swap/extents`;
  const text = await sandbox.sh(script);
  expect(text).toMatch(/\n *60K +2 +\/one +52K +3 +root\n +8K +1 +\/two +20K +1 +54321\n +4K +1 +\/\n/);
  expect(text).toContain(' /two/c\\040d (deleted)\n');
  expect(text).toMatch(/\n\d+ +0 +2 +\d+ +\(deleted\)\n/);
});
