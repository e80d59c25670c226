// Mounts from a program, uses the mount with synchronous calls, and changes its swap files.
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { mount } from 'swapfs';

const scratch = mkdtempSync(join(tmpdir(), 'swapfs-example-'));
const [first, second] = [join(scratch, 'first.swap'), join(scratch, 'second.swap')];
const volume = await mount(join(scratch, 'mnt'), { memory: '1M', swap: [`${first}:16M`] });
try {
  const data = randomBytes(8 << 20);
  writeFileSync(join(volume.path, 'data'), data);
  console.log('slots in use:', (await volume.status()).swap.usedSlots);

  await volume.swapon(`${second}:16M`);
  console.log('pages moved:', (await volume.swapoff(first)).movedPages);
  console.log('intact:', readFileSync(join(volume.path, 'data')).equals(data));
} finally {
  await volume.unmount();
  rmSync(scratch, { recursive: true });
}
