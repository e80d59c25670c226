import { execFile, spawn } from 'node:child_process';
import { accessSync, chmodSync, constants, mkdtempSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { mountTable } from '../../src/host/mount-table.js';

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const CLI = inProject('dist/cli/main.js');
export const DRIVERS = ['direct', 'fuse-native'];
export const isRoot = process.getuid() === 0;

const TIME_LIMIT_MS = 240_000;

function canMount() {
  try {
    accessSync('/dev/fuse', constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

// Under CI nothing is skipped: a machine that cannot mount fails these tests.
export const mountTest = test.skipIf(!canMount() && !process.env.CI);
export const rootTest = test.skipIf(!(isRoot && canMount()) && !process.env.CI);

/** Runs a program under a time limit. Never rejects. */
export function execute(program, args, options = {}) {
  return new Promise<{ status; stdout: string; stderr: string }>((resolve) => {
    const limits = { timeout: TIME_LIMIT_MS, killSignal: 'SIGKILL' as const, maxBuffer: 1 << 28 };
    execFile(program, args, { ...limits, ...options }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout: `${stdout}`, stderr: `${stderr}` }),
    ).stdin.end();
  });
}

export function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** The rows of a control file's table, as objects keyed by the header. */
export function parseTable(text) {
  const [header, ...rows] = text
    .trim()
    .split('\n')
    .map((line) => line.split(/\s+/));
  return rows.map((row) =>
    Object.fromEntries(
      header.map((name, index) => [name, /^-?\d+$/.test(row[index]) ? Number(row[index]) : row[index]]),
    ),
  );
}

/** A directory for one test. Whatever the test mounts or starts in it is ended with the test, pass or fail. */
export class Sandbox {
  readonly directory = realpathSync(mkdtempSync('/var/tmp/swapfs-test-'));
  readonly env: Record<string, string> = {
    ...process.env,
    LC_ALL: 'C',
    PATH: `${process.env.PATH}:${inProject('test/build/bin')}`,
    SWAPFS_DIR: this.directory,
    XDG_CONFIG_HOME: join(this.directory, 'config'),
    SWAPFS_NODE: process.execPath,
    SWAPFS_CLI: CLI,
    DROP_OTHER_MOUNTS: inProject('test/support/drop-other-mounts.sh'),
  };
  private readonly cleanUps = [];

  constructor() {
    chmodSync(this.directory, 0o755);
    onTestFinished(() => this.dispose());
  }

  path(...names) {
    return join(this.directory, ...names);
  }

  onEnd(cleanUp) {
    this.cleanUps.unshift(cleanUp);
  }

  run(program, ...args) {
    return execute(program, args.map(String), { cwd: this.directory, env: this.env });
  }

  swapfs(...args) {
    return this.run(process.execPath, CLI, ...args);
  }

  /** Runs a fixed script, which may call `swapfs`. Anything variable goes in as `$1` and so on. */
  bash(script, ...args) {
    const prelude = 'set -euo pipefail; swapfs() { "$SWAPFS_NODE" "$SWAPFS_CLI" "$@"; }';
    return this.run('bash', '--norc', '-c', `${prelude}\n${script}`, 'bash', ...args);
  }

  /** As `bash`, but the script must succeed. Returns its output. */
  async sh(script, ...args) {
    const { status, stdout, stderr } = await this.bash(script, ...args);
    expect(status, `${script}\n${stdout.slice(-2000)}${stderr.slice(-2000)}`).toBe(0);
    return stdout;
  }

  /** Runs a script, with `$0` and up, in mount and process namespaces of its own. */
  inNamespace(script, ...args) {
    return this.run(
      'unshare',
      '-mpf',
      '--mount-proc',
      '--kill-child',
      'bash',
      '--norc',
      '-ec',
      `"$DROP_OTHER_MOUNTS"\n${script}`,
      ...args,
    );
  }

  /** Starts a program that runs beside the test. */
  start(program, ...args) {
    const child = spawn(program, args.map(String), { cwd: this.directory, env: this.env });
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr']) {
      child[stream].on('data', (text) => {
        output[stream] += text;
      });
    }
    child.stdin.on('error', () => {});
    const ended = new Promise((resolve) => child.on('exit', (status, signal) => resolve(status ?? signal)));
    this.onEnd(() => child.kill('SIGKILL'));
    return { child, output, ended };
  }

  /** Mounts at `mnt`. The flags are split at spaces. */
  async mount(flags = '') {
    const result = await this.swapfs('mount', 'mnt', ...flags.split(' ').filter(Boolean));
    expect(result.status, result.stderr).toBe(0);
    const status = await this.status();
    this.onEnd(() => this.stopDaemon(status.pid));
    return status;
  }

  async status() {
    return JSON.parse(await this.report('status.json'));
  }

  report(name) {
    return this.sh('cat "mnt/.swap/$1"', name);
  }

  async table(name) {
    return parseTable(await this.report(name));
  }

  ctl(command) {
    return this.sh('printf "%s\\n" "$1" > mnt/.swap/ctl', command);
  }

  /** The structures agree, every slot reads back, and the daemon has had no internal error. */
  async expectSound() {
    expect(await this.sh('swapfs check --data mnt')).toMatch(/^ok: /);
    const { log } = await this.status();
    if (log) expect(readFileSync(log, 'utf8')).not.toMatch(/internal error|refused/);
  }

  get mounts() {
    return mountTable()
      .map(({ point }) => point)
      .filter((point) => point.startsWith(`${this.directory}/`));
  }

  private async stopDaemon(pid) {
    for (let waited = 0; isRunning(pid) && waited < 1000; waited++) {
      if (waited === 0 || waited === 999) process.kill(pid, waited === 0 ? 'SIGTERM' : 'SIGKILL');
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }

  private async dispose() {
    for (const cleanUp of this.cleanUps)
      await Promise.resolve()
        .then(cleanUp)
        .catch(() => {});
    for (const point of this.mounts.reverse()) {
      await (isRoot ? execute('umount', ['-l', point]) : execute('fusermount3', ['-uz', point]));
    }
    await execute('rm', ['-rf', '--one-file-system', this.directory]);
  }
}
