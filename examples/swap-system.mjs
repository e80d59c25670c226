// The swap system without a mount: a byte array that is larger than its RAM pool.
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSwapSystem } from 'swapfs';

const MIB = 1 << 20;
const system = await createSwapSystem({ memory: '1M', swap: [`${join(tmpdir(), `example-${process.pid}.swap`)}:64M`] });
try {
  const cache = system.createCache();
  for (let index = 0; index < 32; index++) cache.write(Buffer.alloc(MIB, `block ${index} `), index * MIB);

  const sample = Buffer.alloc(8);
  cache.read(sample, 17 * MIB);
  console.log(`${sample} is one of ${cache.size / MIB}; resident: ${system.usage().resident / MIB} MiB`);

  cache.resize(4 * MIB);
  console.log(`after a resize: ${system.usage().reserved / MIB} MiB reserved`);
  cache.destroy();
} finally {
  await system.close();
}
