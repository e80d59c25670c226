import { request } from 'node:http';
import { join } from 'node:path';
import { expect } from 'vitest';
import { CLI, isRunning, type Sandbox } from './sandbox.js';

/** A volume plugin with its socket and state in a sandbox. Its volumes end with the test. */
export class Plugin {
  readonly socket: string;
  readonly state: string;
  process: ReturnType<Sandbox['start']>;

  constructor(
    private readonly sandbox: Sandbox,
    private readonly cli = CLI,
  ) {
    this.socket = sandbox.path('plugin.sock');
    this.state = sandbox.path('state');
    sandbox.onEnd(async () => {
      for (const point of sandbox.mounts) await sandbox.swapfs('umount', '--lazy', point);
    });
  }

  /** The default timeout is long, so that no test fails because the machine is busy. */
  async start(timeoutSeconds = 120) {
    const flags = ['--socket', this.socket, '--state', this.state, '--timeout', timeoutSeconds];
    this.process = this.sandbox.start(process.execPath, this.cli, 'volume-plugin', ...flags);
    await expect.poll(() => this.process.output.stderr).toMatch(/\n/);
    expect(this.process.output.stderr).toContain('serving volumes');
    return this;
  }

  stop(signal) {
    this.process.child.kill(signal);
    return this.process.ended;
  }

  /** Sends a body as Docker does, with an empty host and no content type. */
  post(path, body, method = 'POST') {
    return new Promise<{ status; body }>((resolve, reject) => {
      const options = { socketPath: this.socket, path, method, setHost: false, headers: { Host: '' }, agent: false };
      request(options, async (response) => {
        resolve({ status: response.statusCode, body: JSON.parse(Buffer.concat(await response.toArray()).toString()) });
      })
        .on('error', reject)
        .end(body);
    });
  }

  /** A call that must succeed. Returns its answer. */
  async call(name, input = {}) {
    const { status, body } = await this.post(`/VolumeDriver.${name}`, JSON.stringify(input));
    expect(status, body.Err).toBe(200);
    return body;
  }

  /** A call that must fail. Returns its message. */
  async refusal(name, input) {
    const { status, body } = await this.post(`/VolumeDriver.${name}`, JSON.stringify(input));
    expect(status).toBe(500);
    return body.Err;
  }

  /** Returns the directory that a container would get. */
  async mount(Name) {
    return (await this.call('Mount', { Name, ID: 'same' })).Mountpoint;
  }

  async inspect(Name) {
    return (await this.call('Get', { Name })).Volume.Status;
  }

  async names() {
    return (await this.call('List')).Volumes.map(({ Name }) => Name);
  }

  mountPoint(name) {
    return join(this.state, 'volumes', name);
  }

  async status(name) {
    return JSON.parse(await this.sandbox.sh('swapfs status --json "$1"', this.mountPoint(name)));
  }

  async killDaemon(name) {
    const { pid } = await this.status(name);
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isRunning(pid)).toBe(false);
  }
}
