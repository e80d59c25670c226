// node test/simulation/soak.mjs STEPS [SEED]
import { randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { STEPS_PER_WORLD, simulate } from './simulator.mjs';

const REPORT_EVERY = 250;

const steps = Number(process.argv[2]);
const firstSeed = process.argv[3] ? Number(process.argv[3]) : randomInt(2 ** 30);
if (!(steps > 0) || !Number.isInteger(firstSeed)) {
  console.error('usage: make soak STEPS=number [SEED=number]');
  process.exit(2);
}

const worlds = Math.ceil(steps / STEPS_PER_WORLD);
const tally = {};
console.log(`soaking from seed ${firstSeed}`);
for (let world = 1; world <= worlds; world++) {
  simulate(firstSeed + world - 1, tally);
  // A promise that is waiting for its turn keeps its whole world in memory.
  await nextTurn();
  if (world % REPORT_EVERY === 0) console.log(`${world * STEPS_PER_WORLD} steps`);
}
console.log(`passed ${worlds * STEPS_PER_WORLD} steps`, tally);
