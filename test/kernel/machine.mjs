// A virtual machine that boots systemd and runs shell scripts as root. It has no network, and can write to nothing of
// the host but its own directory.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildInitramfs } from './disk.mjs';
import { runTool } from './kernels.mjs';

const BOOT_SECONDS = 600;
const SHUTDOWN_SECONDS = 300;
const POLL_MS = 200;

const KERNEL_ARGUMENTS = [
  'console=ttyS0 loglevel=5 panic=-1 sysrq_always_enabled systemd.unit=multi-user.target systemd.show_status=error',
  // An emulated processor that waits for a busy host looks stalled.
  'nosoftlockup rcupdate.rcu_cpu_stall_suppress=1 tsc=reliable no_timer_check',
  // For speed. With fixed addresses qemu can reuse its translations from one process to the next.
  'mitigations=off norandmaps init_on_alloc=0 audit=0 apparmor=0 selinux=0 cryptomgr.notests',
].join(' ');

const KERNEL_FAULT = /^\[[ \d.]+\] (BUG:|WARNING:|Oops|kernel BUG|Kernel panic|INFO: task .* blocked for more than).*/m;

/** Without the processor's own support, a /dev/kvm can run only kernels that were built for it. */
export function hasKvm() {
  try {
    fs.accessSync('/dev/kvm', fs.constants.R_OK | fs.constants.W_OK);
    return /^flags.*\b(vmx|svm)\b/m.test(fs.readFileSync('/proc/cpuinfo', 'utf8'));
  } catch {
    return false;
  }
}

const readIfPresent = (path) => (fs.existsSync(path) ? fs.readFileSync(path) : Buffer.alloc(0));
const qemuPath = (path) => path.replaceAll(',', ',,');
const shellWord = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

/** All state is in the directory, so `new Machine(directory)` also reaches a machine that another process started. */
export class Machine {
  #qemu;
  #arguments;

  constructor(directory) {
    this.directory = resolve(directory);
    /** The guest sees this directory as /host/exchange, and can write to it. */
    this.exchange = join(this.directory, 'exchange');
  }

  /** `shares` maps directories of the guest to those of the host, which it sees read-only. */
  async start(kernel, disk, { memoryMiB = 2048, processors = 2, shares = {}, emulate = !hasKvm() } = {}) {
    fs.mkdirSync(this.exchange, { recursive: true });
    const readOnly = { '/host/usr': '/usr', '/usr/lib/modules': kernel.modules, ...shares };
    const mounts = [
      ...Object.entries(readOnly).map(([point, path]) => ({ point, path, options: 'ro,cache=loose', readonly: 'on' })),
      { point: '/host/exchange', path: this.exchange, options: 'rw', readonly: 'off' },
    ].map((mount, index) => ({ ...mount, tag: `share${index}` }));
    const initramfs = buildInitramfs(this.directory, kernel, mounts);
    runTool('mkfifo', ['agent.in', 'agent.out', 'monitor.in', 'monitor.out'], { cwd: this.directory });
    runTool('cp', ['--sparse=always', disk, join(this.directory, 'own-disk.img')]);

    this.#arguments = [
      // Westmere has the instructions that the addon uses, and none of the wide ones that emulate slowly.
      emulate ? ['-accel', 'tcg', '-cpu', 'Westmere'] : ['-accel', 'kvm', '-cpu', 'host'],
      ['-smp', processors, '-m', memoryMiB, '-nodefaults', '-display', 'none', '-no-reboot'],
      ['-kernel', kernel.image, '-initrd', initramfs, '-append', KERNEL_ARGUMENTS],
      ['-drive', 'file=own-disk.img,format=raw,if=virtio,cache=unsafe,discard=unmap', '-device', 'virtio-rng-pci'],
      ['-chardev', 'file,id=console,path=console.log,append=on', '-serial', 'chardev:console'],
      ['-serial', 'pipe:agent', '-monitor', 'pipe:monitor'],
      mounts.map(({ path, tag, readonly }) => [
        ['-fsdev', `local,id=${tag},path=${qemuPath(path)},security_model=none,multidevs=remap,readonly=${readonly}`],
        ['-device', `virtio-9p-pci,fsdev=${tag},mount_tag=${tag}`],
      ]),
    ].flat(3);
    await this.boot();
    return this;
  }

  /** Also boots the machine again after `powerOff`, with its disk as it was left. */
  async boot() {
    fs.rmSync(join(this.exchange, 'boot.status'), { force: true });
    const command = ['--pdeathsig', 'KILL', 'qemu-system-x86_64', ...this.#arguments.map(String)];
    this.#qemu = spawn('setpriv', command, { cwd: this.directory, stdio: ['ignore', 'ignore', 'inherit'] });
    await this.#waitFor('boot', BOOT_SECONDS, () => {});
  }

  get isRunning() {
    return !this.#qemu || (this.#qemu.exitCode === null && this.#qemu.signalCode === null);
  }

  get console() {
    return readIfPresent(join(this.directory, 'console.log')).toString().replaceAll('\r', '');
  }

  /** The first line in which the kernel reported a bug or a hung task, if there is one. */
  get kernelFault() {
    return KERNEL_FAULT.exec(this.console)?.[0];
  }

  /**
   * Runs a script in the guest's copy of the project, with `bash -euo pipefail` and guest/functions.sh. Resolves to
   * `{ status, output }`. Past the time limit it rejects, with the stacks of the guest's blocked tasks.
   */
  async run(script, { args = [], seconds = 600, onOutput = (bytes) => process.stdout.write(bytes) } = {}) {
    const name = randomUUID();
    // On the script's first line, so that its line numbers stay right.
    const prelude = `. test/kernel/guest/functions.sh; set -- ${args.map(shellWord).join(' ')};`;
    fs.writeFileSync(join(this.exchange, `${name}.sh`), `${prelude} ${script}\n`);
    this.#send('agent', name);
    const output = await this.#waitFor(name, seconds, onOutput);
    return { status: Number(fs.readFileSync(join(this.exchange, `${name}.status`), 'utf8')), output };
  }

  /** As `run`, but the script must succeed. Resolves to its output. */
  async check(script, options) {
    const { status, output } = await this.run(script, options);
    if (status !== 0) throw new Error(`a script in the guest exited with ${status}`);
    return output;
  }

  /** Asks through the keyboard, which works however stuck the guest's processes are. */
  async blockedTasks() {
    const before = this.console.length;
    for (const key of ['8', 'w', 'm']) {
      this.#send('monitor', `sendkey alt-sysrq-${key}`);
      await sleep(3000);
    }
    return this.console.slice(before);
  }

  /** Shuts down through systemd, with its log on the console. Resolves to what the console showed meanwhile. */
  async powerOff() {
    const before = this.console.length;
    await this.check('systemctl log-target kmsg; dmesg -n 7; echo on > /proc/sys/kernel/printk_devkmsg');
    await this.check('(sleep 1; systemctl poweroff) > /dev/null 2>&1 &');
    for (const deadline = Date.now() + SHUTDOWN_SECONDS * 1000; this.isRunning; await sleep(POLL_MS)) {
      if (Date.now() > deadline) throw new Error(`no shutdown in ${SHUTDOWN_SECONDS} s\n${await this.blockedTasks()}`);
    }
    return this.console.slice(before);
  }

  async kill() {
    if (this.#qemu && this.isRunning) await Promise.all([once(this.#qemu, 'exit'), this.#qemu.kill('SIGKILL')]);
    fs.rmSync(join(this.directory, 'own-disk.img'), { force: true });
  }

  #send(pipe, line) {
    // Without O_NONBLOCK this would wait for ever for a qemu that has ended.
    const flag = fs.constants.O_WRONLY | fs.constants.O_NONBLOCK;
    fs.writeFileSync(join(this.directory, `${pipe}.in`), `${line}\n`, { flag });
  }

  async #waitFor(name, seconds, onOutput) {
    const deadline = Date.now() + seconds * 1000;
    for (let shown = 0; ; await sleep(POLL_MS)) {
      const hasEnded = fs.existsSync(join(this.exchange, `${name}.status`));
      const output = readIfPresent(join(this.exchange, `${name}.out`));
      if (output.length > shown) onOutput(output.subarray(shown));
      shown = output.length;
      if (hasEnded) return output.toString();
      if (!this.isRunning) throw new Error(`the machine stopped\n${this.console.slice(-4000)}`);
      if (Date.now() > deadline) throw new Error(`no end in ${seconds} s\n${await this.blockedTasks()}`);
    }
  }
}
