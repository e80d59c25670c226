// node test/bench/main.mjs [--rounds N] [--only SUBJECT]... [--no-idle] [PART]...     Prints Markdown.
import { openSync, writeSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { cleanUp, scratch } from './subjects.mjs';
import { GIB, run } from './tools.mjs';

const PARTS = ['throughput', 'cached', 'jobs', 'bitmap', 'scaling', 'latency', 'memory', 'cgroup'];

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().finally(() => process.exit(1)));

try {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string', default: '5' },
      'no-idle': { type: 'boolean' },
      only: { type: 'string', multiple: true },
    },
  });
  const unknown = positionals.find((part) => !PARTS.includes(part));
  if (unknown) throw new Error(`unknown part "${unknown}"; the parts are ${PARTS.join(', ')}`);
  if (process.getuid() !== 0) throw new Error('the benchmark mounts tmpfs and makes a cgroup, so it needs root');

  // While this stays open the processors poll instead of sleeping, which makes wake-ups cheap for every subject.
  if (values['no-idle']) writeSync(openSync('/dev/cpu_dma_latency', 'w'), Buffer.alloc(4));

  const disk = (await run('findmnt', '-no', 'FSTYPE', '-T', scratch)).trim();
  const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / GIB)} GiB, ${disk}`;
  console.log(`${machine}, Linux ${release().split('-')[0]}, Node ${process.versions.node}; rounds: ${values.rounds}`);
  for (const part of positionals.length > 0 ? positionals : PARTS) {
    await (await import(`./${part}.mjs`))[part]({ rounds: Number(values.rounds), only: values.only });
  }
} finally {
  await cleanUp();
}
