// `make kernel-check`: runs scenarios in qemu, on Debian's kernels with cgroup v2 and systemd.
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, Option } from 'commander';
import { buildDisk, PROJECT } from './disk.mjs';
import { fetchKernel } from './kernels.mjs';
import { hasKvm, Machine } from './machine.mjs';
import { SCENARIOS } from './scenarios.mjs';

const LOGS = join(PROJECT, 'test/build/kernel-check');

function removeAtExit(directory) {
  process.on('exit', () => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  for (const signal of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
  return directory;
}

/** Runs the scenarios on one kernel, and returns a verdict for each. */
async function checkKernel(kernel, names, { work, disk, emulate, processors, ...options }) {
  const verdicts = [];
  let machine;
  for (const name of names) {
    console.log(`\n== ${kernel.release}: ${name}`);
    const started = Date.now();
    const { run, seconds, machine: own } = SCENARIOS[name];
    let failure;
    try {
      if (own) await machine?.kill();
      if (!machine?.isRunning) {
        machine = new Machine(mkdtempSync(join(work, 'machine-')));
        await machine.start(kernel, disk, { emulate, processors, ...(typeof own === 'function' ? await own() : own) });
      }
      await run(machine, { ...options, seconds });
      if (machine.kernelFault) throw new Error(`the kernel reported: ${machine.kernelFault}`);
    } catch (error) {
      console.log(error.message);
      failure = error.message.split('\n')[0];
      const log = machine && join(machine.directory, 'console.log');
      if (log && existsSync(log)) {
        mkdirSync(LOGS, { recursive: true });
        copyFileSync(log, join(LOGS, `${kernel.release}-${name}.log`));
      }
    }
    if (own || failure) await machine?.kill();
    const time = `${Math.round((Date.now() - started) / 1000)} s`.padStart(7);
    const line = `${failure ? 'FAIL' : 'pass'}  ${kernel.release.padEnd(22)}${name.padEnd(20)}${time}  ${failure ?? ''}`;
    console.log(line.trimEnd());
    verdicts.push({ failure, line: line.trimEnd() });
  }
  await machine?.kill();
  return verdicts;
}

async function check({ kernels, scenarios, ...options }) {
  const byDefault = Object.keys(SCENARIOS).filter((name) => !SCENARIOS[name].onRequest);
  const names = scenarios ?? (options.tests || options.testName ? ['tests'] : byDefault);
  const fetched = kernels.map(fetchKernel);
  console.log(options.emulate ? 'emulating the processor, which is slow' : 'using KVM');
  const work = removeAtExit(mkdtempSync('/var/tmp/swapfs-kernel-check-'));
  const disk = buildDisk(work);
  const verdicts = [];
  for (const kernel of fetched) verdicts.push(...(await checkKernel(kernel, names, { ...options, work, disk })));
  console.log(`\n== verdicts\n${verdicts.map(({ line }) => line).join('\n')}`);
  if (verdicts.some(({ failure }) => failure)) throw new Error(`failed. The consoles' logs are in ${LOGS}`);
}

async function boot(directory, { kernel, memory, share = [], ...options }) {
  mkdirSync(directory);
  const machine = new Machine(removeAtExit(resolve(directory)));
  const shares = Object.fromEntries(share.map((path) => [resolve(path), resolve(path)]));
  await machine.start(fetchKernel(kernel), buildDisk(machine.directory), { memoryMiB: memory, shares, ...options });
  console.log(`ready. To end it, stop process ${process.pid}`);
  while (machine.isRunning) await sleep(1000);
}

async function exec(directory, script, args, { seconds }) {
  process.exitCode = (await new Machine(directory).run(script, { args, seconds })).status;
}

const emulate = new Option('--emulate', 'do not use KVM').default(!hasKvm(), 'where there is none');
const processors = new Option('--processors <n>', "the guest's processors").argParser(Number).default(2);
const program = new Command('node test/kernel/main.mjs');
program
  .command('check', { isDefault: true })
  .description('run scenarios, and print a verdict for each')
  .option('--kernels <series...>', 'kernel series that apt offers', ['6.1', '6.12'])
  .addOption(new Option('--scenarios <names...>', 'run only these').choices(Object.keys(SCENARIOS)))
  .option('--tests <files...>', 'test files or directories for the scenario "tests"; "test" is all of them')
  .option('--test-name <pattern>', 'run only the tests whose names match')
  .option('--load-seconds <n>', 'how long each load of the deadlock scenarios runs', Number, 60)
  .addOption(emulate)
  .addOption(processors)
  .action(check);
program
  .command('boot')
  .description('keep a machine running for "exec"')
  .argument('<directory>', 'a new directory for its files, removed at the end')
  .option('--kernel <series>', 'a kernel series that apt offers', '6.12')
  .option('--memory <MiB>', "the guest's RAM", Number, 2048)
  .option('--share <directories...>', 'directories that the guest sees read-only, at the same paths')
  .addOption(emulate)
  .addOption(processors)
  .action(boot);
program
  .command('exec')
  .description('run a bash script as root in a machine that "boot" started')
  .argument('<directory>')
  .argument('<script>', "the script's text")
  .argument('[arguments...]')
  .option('--seconds <n>', 'the time limit', Number, 600)
  .action(exec);

await program.parseAsync().catch((error) => {
  console.error(`kernel-check: ${error.message}`);
  process.exit(1);
});
