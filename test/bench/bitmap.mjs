// Free a run at a random place and allocate one of that length, in a bitmap that is 90% full and whose other holes
// are all too short. The only fitting runs are then far apart, which is the hard case for any first-fit search.
import { RadixBitmap } from '../../dist/swap/radix-bitmap.js';
import { figure, interleave, median, printTable, withSpread } from './results.mjs';
import { sized } from './settings.mjs';

const STRETCH = 80;
const LONGEST_HOLE = 15;
const RUN = 32;
const BATCH = 32;

const below = (limit) => Math.floor(Math.random() * limit);

/** First fit by scanning words from the start. */
class LinearBitmap {
  constructor(slotCount) {
    this.words = new Int32Array(slotCount / 32);
  }

  claim() {
    this.words.fill(-1);
  }

  free(first, count) {
    this.flip(first, count);
  }

  flip(first, count) {
    for (let slot = first; slot < first + count; slot++) this.words[slot >>> 5] ^= 1 << (slot & 31);
  }

  /** Only for runs of a word or more, which must reach a word's edge. */
  allocate(count) {
    for (let index = 0, run = 0; index < this.words.length; index++) {
      const word = this.words[index];
      const lowFree = word === 0 ? 32 : 31 - Math.clz32(word & -word);
      if (run + lowFree >= count) {
        this.flip(index * 32 - run, count);
        return index * 32 - run;
      }
      run = word === 0 ? run + 32 : Math.clz32(word);
    }
    return -1;
  }
}

function fragmented(Bitmap, slotCount) {
  const bitmap = new Bitmap(slotCount);
  bitmap.claim(0, slotCount);
  for (let first = 0; first + STRETCH <= slotCount; first += STRETCH) bitmap.free(first, 1 + below(LONGEST_HOLE));
  return bitmap;
}

/** Nanoseconds for one free and one allocation. */
function cost(bitmap, slotCount, batches) {
  const part = Math.floor(slotCount / STRETCH / BATCH);
  const start = performance.now();
  for (let batch = 0; batch < batches; batch++) {
    // One run from each part of the bitmap, clear of the holes around it.
    for (let index = 0; index < BATCH; index++) bitmap.free((index * part + below(part)) * STRETCH + RUN, RUN);
    for (let index = 0; index < BATCH; index++)
      if (bitmap.allocate(RUN) < 0) throw new Error('a fitting run was missed');
  }
  return ((performance.now() - start) * 1e6) / (batches * BATCH);
}

export async function bitmap() {
  const kinds = { radix: [RadixBitmap, sized(10_000)], linear: [LinearBitmap, 2] };
  const results = await interleave(Object.keys(kinds), (kind) => {
    const [Bitmap, batches] = kinds[kind];
    const measure = (slotCount) => {
      const subject = fragmented(Bitmap, slotCount);
      // The first pass compiles the code and corrects the hints that building the bitmap left too high.
      cost(subject, slotCount, batches);
      return cost(subject, slotCount, batches);
    };
    return { small: measure(2 ** 18), large: measure(sized(2 ** 28)) };
  });
  const rows = Object.entries(results).map(([kind, { small, large }]) => {
    const ratio = median(large) / median(small);
    return [kind, withSpread(small), withSpread(large), figure(ratio)];
  });
  printTable('Nanoseconds to free and allocate a run', ['bitmap', '2^18 slots', '2^28 slots', 'ratio'], rows);
}
