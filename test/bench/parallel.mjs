// Four clients at once, each with a file of its own.
import { join } from 'node:path';
import { sized } from './settings.mjs';
import { C_PEERS, compareSpeeds } from './speeds.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { MIB, timed } from './tools.mjs';

const JOBS = 4;
const RANDOM_COUNT = sized(10_000);

async function measure({ point, settle, client }) {
  const files = Array.from({ length: JOBS }, (_, job) => join(point, `part${job}`));
  const together = (command, ...args) => timed(() => Promise.all(files.map((file) => client(command, file, ...args))));
  await settle();
  const write = DATA_BYTES / MIB / (await together('write', DATA_BYTES / JOBS, MIB));
  await settle();
  await together('uncache');
  const read = DATA_BYTES / MIB / (await together('read', MIB));
  await together('uncache');
  return { write, read, random: (JOBS * RANDOM_COUNT) / 1000 / (await together('randread', RANDOM_COUNT)) };
}

export const parallel = () =>
  compareSpeeds(['run', ...C_PEERS], { write: '1M write', read: '1M read', random: 'random read' }, measure);
