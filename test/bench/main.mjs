// The benchmark. Tables go to standard output as Markdown, and progress to standard error.
import { existsSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { bitmap } from './bitmap.mjs';
import { cached } from './cached.mjs';
import { cold } from './cold.mjs';
import { deleted } from './deleted.mjs';
import { DISKS } from './disks.mjs';
import { files } from './files.mjs';
import { jobs, mmap, survival } from './jobs.mjs';
import { latency } from './latency.mjs';
import { memory } from './memory.mjs';
import { mountTime } from './mount-time.mjs';
import { parallel } from './parallel.mjs';
import { reportFailure } from './results.mjs';
import { roundTrip } from './round-trip.mjs';
import { scaling } from './scaling.mjs';
import { refuse, settings, USAGE } from './settings.mjs';
import { startUp } from './start-up.mjs';
import { auto, copy, slots } from './storing.mjs';
import { SUBJECTS } from './subjects.mjs';
import { firstSeconds, kernel, throughput, variants } from './throughput.mjs';
import { GIB, interruption, LOAD, run, SWAPFS_IN_PROJECT, timed } from './tools.mjs';

const PARTS = {
  jobs,
  survival,
  mmap,
  files,
  'round-trip': roundTrip,
  'start-up': startUp,
  'mount-time': mountTime,
  slots,
  auto,
  copy,
  deleted,
  throughput,
  'first-seconds': firstSeconds,
  parallel,
  cold,
  variants,
  kernel,
  cached,
  latency,
  scaling,
  bitmap,
  memory,
};

function mustBeAmong(kind, given, known) {
  const unknown = given?.find((name) => !known.includes(name));
  if (unknown !== undefined) refuse(`unknown ${kind} ${JSON.stringify(unknown)}; there are ${known.join(', ')}`);
}

function checkSettings() {
  const { parts, once, disks, rounds, baseline, systemSwap } = settings;
  const only = [...settings.only.values()].flat();
  mustBeAmong('part', parts, Object.keys(PARTS));
  mustBeAmong('subject', [...only, ...(once ?? [])], Object.keys(SUBJECTS));
  mustBeAmong('disk', [...(disks ?? []), ...[...settings.only.keys()].filter(Boolean)], DISKS);
  if (!Number.isInteger(rounds) || rounds < 1) refuse('--rounds needs a whole number from 1');
  if (only.includes('tmpfs-swap') && !systemSwap) refuse('the subject tmpfs-swap needs --system-swap');
  if (only.some((name) => name.startsWith('baseline')) && !baseline) refuse('a baseline subject needs --baseline DIR');
  if (baseline && !existsSync(join(baseline, SWAPFS_IN_PROJECT))) refuse(`${baseline} is not a built checkout`);
  if (!existsSync(LOAD)) refuse(`${LOAD} is missing; run "make programs"`);
  if (process.getuid() !== 0) refuse('the benchmark makes mounts, cgroups and a loop device, so it needs root');
}

async function describeRun() {
  const disk = (await run('findmnt', '-fno', 'FSTYPE', '-T', settings.directory)).trim();
  const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / GIB)} GiB, ${disk}`;
  const software = `Linux ${release().split('-')[0]}, Node ${process.versions.node}`;
  return `${machine}, ${software}; rounds: ${settings.rounds}; arguments: ${process.argv.slice(2).join(' ') || 'none'}`;
}

if (settings.help) {
  console.log(`${USAGE}\nparts: ${Object.keys(PARTS).join(' ')}\nsubjects: ${Object.keys(SUBJECTS).join(' ')}`);
  process.exit(0);
}
checkSettings();
if (settings.profiles) mkdirSync(settings.profiles, { recursive: true });
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => interruption.abort());
process.stdout.on('error', () => interruption.abort());
process.stderr.on('error', () => interruption.abort());

// While this stays open the processors poll instead of sleeping, which makes wake-ups cheap for every subject.
if (settings.noIdle) writeSync(openSync('/dev/cpu_dma_latency', 'w'), Buffer.alloc(4));

try {
  console.log(await describeRun());
  for (const part of settings.parts.length > 0 ? settings.parts : Object.keys(PARTS)) {
    console.log(`\n<!-- table: ${part} -->`);
    const seconds = await timed(() => PARTS[part]().catch((error) => reportFailure(part, error)));
    console.log(`\n<!-- ${part} took ${Math.round(seconds)} s -->`);
  }
} catch (error) {
  if (!interruption.signal.aborted) throw error;
  console.error('bench: interrupted');
  process.exitCode = 1;
}
