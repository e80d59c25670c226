import { DATA_STEPS, readAndCompare } from './data-steps.mjs';
import { PAGE } from './model.mjs';
import { NAME_STEPS } from './name-steps.mjs';
import { SYSTEM_STEPS } from './system-steps.mjs';
import { World } from './world.mjs';

export const STEPS_PER_WORLD = 2000;

const STEPS = Object.entries({ ...DATA_STEPS, ...NAME_STEPS, ...SYSTEM_STEPS }).flatMap(([name, [weight, step]]) =>
  Array.from({ length: weight }, () => ({ name, step })),
);

/**
 * Runs one world, with every invariant checked after every step. `tally` counts what happened in it.
 * `plant` may put a bug into the world, to show that it is caught.
 */
export function simulate(seed, tally = {}, plant = () => {}) {
  const world = new World(seed, tally);
  let where = 'the start';
  plant(world);
  try {
    for (let index = 0; index < STEPS_PER_WORLD; index++) {
      const { name, step } = world.random.pick(STEPS);
      where = `step ${index} (${name})`;
      world.time += world.random.below(40);
      step(world);
      world.verify();
    }
    where = 'the last read';
    for (const file of world.files)
      for (const page of file.pages.keys()) readAndCompare(world, file, page * PAGE, PAGE);
  } catch (error) {
    throw new Error(`${error.message}\nat ${where}; replay with: make soak SEED=${seed} STEPS=1`, { cause: error });
  }
}
