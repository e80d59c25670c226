// Preloaded by --profile, since Node 20 does not allow --cpu-prof in NODE_OPTIONS. Profiles the daemon's serving thread.
const { writeFileSync } = require('node:fs');
const { join, parse } = require('node:path');
const { isMainThread } = require('node:worker_threads');

if (isMainThread && parse(process.argv[1] ?? '').name === 'daemon') {
  const session = new (require('node:inspector').Session)();
  const path = join(process.env.BENCH_PROFILES, `daemon-${process.pid}.cpuprofile`);
  session.connect();
  session.post('Profiler.enable');
  session.post('Profiler.start');
  process.on('exit', () =>
    session.post('Profiler.stop', (_, { profile }) => writeFileSync(path, JSON.stringify(profile))),
  );
}
