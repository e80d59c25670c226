// Reads that need the disk.
import { join } from 'node:path';
import { sized } from './settings.mjs';
import { C_PEERS, compareSpeeds } from './speeds.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { MIB, uncacheBacking } from './tools.mjs';

const RANDOM_COUNT = sized(10_000);

async function measure({ point, backing, settle, client }) {
  const file = join(point, 'data');
  await client('write', file, DATA_BYTES, MIB);
  await settle();
  const coldSeconds = async (command, argument) => {
    await client('uncache', file);
    await uncacheBacking(backing);
    return (await client(command, file, argument)).seconds;
  };
  return {
    random: RANDOM_COUNT / 1000 / (await coldSeconds('randread', RANDOM_COUNT)),
    read: DATA_BYTES / MIB / (await coldSeconds('read', MIB)),
  };
}

export const cold = () =>
  compareSpeeds(['mount', 'baseline', ...C_PEERS], { read: '1M read', random: 'random read' }, measure);
