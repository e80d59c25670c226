import { join } from 'node:path';
import { absolutePath } from '../host/real-path.js';
import { timeLimitMs } from '../host/time-limit.js';
import { requireMountCalls } from '../volumes/bind-mounts.js';
import { runUntilStopped } from '../volumes/service.js';
import { lockStateDirectory } from '../volumes/state-directory.js';
import type { Caps } from './caps.js';
import { serveGrpc } from './grpc.js';
import { IsolatedDaemons } from './isolation/isolated-daemons.js';
import { serveMetrics } from './node-metrics.js';
import { PodVolumes } from './pod-volumes.js';
import { DRIVER_NAME, identityService, nodeService, registrationService } from './services.js';

const ORPHAN_CHECK_MS = 60_000;

export interface DriverOptions {
  readonly socket: string;
  readonly nodeId: string;
  readonly version: string;
  readonly state: string;
  readonly caps: Caps;
  readonly registrationDir?: string;
  readonly hostCgroups?: string;
  readonly metricsAddress?: { host: string | undefined; port: number };
  readonly notify: (message: string) => void;
}

/** Serves volumes until a signal comes. They stay mounted, for running pods and for the next driver process. */
export async function serveDriver(options: DriverOptions): Promise<void> {
  const { caps, registrationDir, hostCgroups, metricsAddress, notify } = options;
  requireMountCalls();
  timeLimitMs();
  const directory = await lockStateDirectory(options.state, 'csi-volumes.json');
  const isolated = hostCgroups === undefined ? undefined : await IsolatedDaemons.prepare(directory, hostCgroups);
  const volumes = new PodVolumes(directory, caps, isolated, notify);
  await volumes.removeOrphans();
  setInterval(() => void volumes.removeOrphans(), ORPHAN_CHECK_MS);
  if (metricsAddress) notify(`serving metrics on port ${await serveMetrics(metricsAddress, volumes, caps)}`);

  const socket = absolutePath(options.socket);
  const services = {
    'csi.v1.Identity': identityService(options.version),
    'csi.v1.Node': nodeService(options.nodeId, volumes),
  };
  const stops = [await serveGrpc(socket, 'csi.proto', services, notify)];
  // The kubelet calls the driver as soon as this socket appears, so it is made last.
  if (registrationDir !== undefined) {
    const path = join(absolutePath(registrationDir), `${DRIVER_NAME}-reg.sock`);
    const registration = { 'pluginregistration.Registration': registrationService(socket, notify) };
    stops.push(await serveGrpc(path, 'registration.proto', registration, notify));
  }
  await runUntilStopped(`serving volumes on ${socket}`, notify);
  await Promise.all(stops.map((stop) => stop()));
}
