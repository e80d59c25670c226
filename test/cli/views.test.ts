import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { PAGE } from '../support/memory.js';
import { mountTest, Sandbox } from '../support/sandbox.js';

const HOSTILE = 'a\nb\x1b[31m\u009b<script>&"{x}\\';
const ESCAPED = 'a\\012b\\033[31m\\302\\233<script>&"{x}\\134';

async function withData() {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 0 --swap a:400K --swap b:400K');
  await sandbox.sh(
    'head -c 480K /dev/urandom > source; dd if=source of=mnt/x bs=4K status=none; head -c 20K source > mnt/y',
  );
  return sandbox;
}

mountTest('explain follows a page to its bytes without paging it in', async () => {
  const sandbox = await withData();
  const page = JSON.parse(await sandbox.sh('swapfs explain mnt/x 409605 --json'));
  expect(page).toMatchObject({
    page: 100,
    state: 'swapped',
    block: { firstPage: 96, entry: 4 },
    slot: 111,
    swapFile: sandbox.path('b'),
  });
  const stored = readFileSync(page.swapFile).subarray(page.byteOffset, page.byteOffset + PAGE);
  expect(stored.equals(readFileSync(sandbox.path('source')).subarray(100 * PAGE, 101 * PAGE))).toBe(true);
  expect(await sandbox.report('hash')).toMatch(new RegExp(`\n${page.bucket} +${page.cache} +96 `));
  expect(await sandbox.sh('swapfs explain mnt/x 400K')).toMatch(
    /hash bucket[\s\S]*\[111\][\s\S]*\(111 - 101\) × 4096 = 40960/,
  );
  expect(await sandbox.sh('swapfs explain mnt/x')).toMatch(/\n +0 +90 +0 +0 .*\/a\n +90 +30 +101 +0 .*\/b\n/);
  expect(await sandbox.sh('truncate -s 40K mnt/y; swapfs explain mnt/y 30K')).toContain('a hole');
  expect((await sandbox.swapfs('explain', 'mnt/y', '1M')).stderr).toContain('past the end');
  expect((await sandbox.status()).counters.pageIns).toBe(0);
});

mountTest('map draws each slot by its cache, with the gap and a legend', async () => {
  const sandbox = await withData();
  const text = await sandbox.sh('swapfs map mnt --svg map.svg; swapfs map mnt');
  expect(text).toContain(`64 ${'A'.repeat(26)}${'.'.repeat(10)}\n      gap: slot 100\n`);
  expect(text).toContain(`101 ${'A'.repeat(30)}BBBBB${'.'.repeat(29)}\n`);
  expect(text).toMatch(/\nA \/x .*120 slots\)\nB \/y .*5 slots\)\n\. free\n$/);
  const squares = (colour) => readFileSync(sandbox.path('map.svg'), 'utf8').split(`fill="${colour}"`).length - 2;
  expect([squares('#4477aa'), squares('#ee6677')]).toEqual([120, 5]);
});

mountTest('top prints a frame into a pipe, and runs live on a terminal until q', async () => {
  const sandbox = await withData();
  expect(await sandbox.sh('swapfs top mnt --interval 0.05')).toMatch(
    /RAM pool[\s\S]*Paging +out 0\/s[\s\S]*480K +\/x\n.*20K +\/y\n$/,
  );
  sandbox.env.TERM = 'xterm';
  const { child, output, ended } = sandbox.start(
    'script',
    '-qec',
    '"$SWAPFS_NODE" "$SWAPFS_CLI" top mnt --interval 0.1',
    '/dev/null',
  );
  await expect.poll(() => output.stdout).toContain('/y');
  await sandbox.sh('head -c 40K source > mnt/later');
  await expect.poll(() => output.stdout).toMatch(/out [1-9][\s\S]*\/later/);
  child.stdin.write('q');
  expect(await ended).toBe(0);
});

mountTest('colour goes only to a terminal, and NO_COLOR turns it off', async () => {
  const sandbox = await withData();
  const onTerminal = (setting) =>
    sandbox.sh('env TERM=xterm "$1" script -qec \'"$SWAPFS_NODE" "$SWAPFS_CLI" map mnt\' /dev/null', setting);
  expect(await onTerminal('NO_COLOR=')).toContain('\x1b[38;5;');
  expect(await onTerminal('NO_COLOR=1')).not.toContain('\x1b');
  expect(await sandbox.bash('swapfs map mnt | head -c 1')).toEqual({ status: 0, stdout: '/', stderr: '' });
});

mountTest('hostile names stay text in every output', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--no-swap');
  await sandbox.sh('swapfs swapon mnt "$1:1M"; echo x > "mnt/$1"', HOSTILE);
  const views = [
    'cat mnt/.swap/{swaps,caches,extents,bitmap}',
    'swapfs status mnt',
    'swapfs map mnt',
    'swapfs top mnt --interval 0.01',
  ];
  for (const view of [...views, 'swapfs explain "mnt/$1"', 'swapfs explain "mnt/$1" 0']) {
    const text = await sandbox.sh(view, HOSTILE);
    expect(text, view).toContain(ESCAPED);
    expect(text, view).not.toMatch(/[^\P{C}\n]/u);
  }
  const svg = await sandbox.sh('swapfs map mnt --svg map.svg; xmllint --xpath "string(/)" map.svg');
  expect(svg).toContain(ESCAPED);
  const rest = await sandbox.sh(
    'promtool check metrics < mnt/.swap/metrics; cat mnt/.swap/{metrics,status.json}; ! swapfs swapoff mnt "$1-not" 2>&1',
    HOSTILE,
  );
  expect(rest).not.toMatch(/[^\P{C}\n]/u);
  expect((await sandbox.status()).swapFiles[0].path).toBe(sandbox.path(HOSTILE));
});
