import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { credentials, loadPackageDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect } from 'vitest';
import { CLI, inProject, isRunning, type Sandbox } from './sandbox.js';

const PROTO_FILES = [inProject('proto/csi.proto'), inProject('proto/registration.proto')];
const { csi, pluginregistration } = loadPackageDefinition(
  loadSync(PROTO_FILES, { defaults: true, enums: String, longs: Number }),
);

/** One call on a connection of its own, as the kubelet makes it. Resolves to `{ code, details }` if it fails. */
function callOnce(Service, socket, method, request) {
  const client = new Service(`unix://${socket}`, credentials.createInsecure(), { 'grpc.use_local_subchannel_pool': 1 });
  return new Promise((resolve) => {
    client[method](request, (error, response) => {
      client.close();
      resolve(error ? { code: status[error.code], details: error.details } : response);
    });
  });
}

/** A CSI driver in a sandbox, and the kubelet's side of its calls. Its volumes end with the test. */
export class Driver {
  readonly socket: string;
  readonly state: string;
  process: ReturnType<Sandbox['start']>;
  /** The command that runs `swapfs`. */
  command = [process.execPath, CLI];

  constructor(
    private readonly sandbox: Sandbox,
    private readonly flags = [],
  ) {
    this.socket = sandbox.path('csi.sock');
    this.state = sandbox.path('state');
    sandbox.onEnd(async () => {
      for (const point of sandbox.mounts.reverse()) {
        if (point.startsWith(`${this.state}/`)) await sandbox.swapfs('umount', '--lazy', point);
        else if (point.includes('/pods/')) await sandbox.run('umount', '-l', point);
      }
    });
  }

  async start() {
    const flags = ['--endpoint', `unix://${this.socket}`, '--node-id', 'node-1', '--state', this.state, ...this.flags];
    this.process = this.sandbox.start(...this.command, 'csi-driver', ...flags);
    await expect.poll(() => this.process.child.exitCode !== null || this.log.includes('serving volumes')).toBe(true);
    expect(this.log).toContain('serving volumes');
    return this;
  }

  get log() {
    return this.process.output.stderr;
  }

  stop(signal) {
    this.process.child.kill(signal);
    return this.process.ended;
  }

  call(method, request = {}) {
    return callOnce(method.startsWith('Node') ? csi.v1.Node : csi.v1.Identity, this.socket, method, request);
  }

  register(socket, method, request = {}) {
    return callOnce(pluginregistration.Registration, socket, method, request);
  }

  target(id) {
    return this.sandbox.path('pods', id, 'mount');
  }

  /** `mount` adds to the capability's fields, and the rest of `changes` to the request's. */
  publish(id, attributes = {}, { mount = {}, ...changes } = {}) {
    mkdirSync(dirname(this.target(id)), { recursive: true });
    return this.call('NodePublishVolume', {
      volumeId: id,
      targetPath: this.target(id),
      volumeCapability: { mount, accessMode: { mode: 'SINGLE_NODE_WRITER' } },
      volumeContext: { size: '32Mi', memory: '4Mi', 'csi.storage.k8s.io/ephemeral': 'true', ...attributes },
      ...changes,
    });
  }

  /** A publish that must succeed. Returns the target. */
  async published(id, attributes = {}, changes = {}) {
    expect(await this.publish(id, attributes, changes)).toEqual({});
    return this.target(id);
  }

  unpublish(id) {
    return this.call('NodeUnpublishVolume', { volumeId: id, targetPath: this.target(id) });
  }

  stats(id) {
    return this.call('NodeGetVolumeStats', { volumeId: id, volumePath: this.target(id) });
  }

  mountPoint(id) {
    return `${this.state}/volumes/${id}/mount`;
  }

  async status(id) {
    return JSON.parse(await this.sandbox.sh('swapfs status --json "$1"', this.mountPoint(id)));
  }

  async killDaemon(id) {
    const { pid } = await this.status(id);
    process.kill(pid, 'SIGKILL');
    await expect.poll(() => isRunning(pid)).toBe(false);
  }

  get recorded() {
    const file = `${this.state}/csi-volumes.json`;
    return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).volumes.map(({ name }) => name) : [];
  }

  /** No record, mount, target, volume directory or swap file. */
  async expectNothingLeft() {
    expect([this.recorded, readdirSync(`${this.state}/volumes`)]).toEqual([[], []]);
    expect(this.sandbox.mounts.filter((point) => /\/(pods|state)\//.test(point))).toEqual([]);
    await expect.poll(() => this.sandbox.sh('find . -name "*.swap" -o -path "./pods/*/mount"')).toBe('');
  }
}
