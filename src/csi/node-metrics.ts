/** One Prometheus endpoint for all volumes of the node. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';
import { reasonOf, withContext } from '../base/errors.js';
import { metricsRegistry } from '../control/metrics.js';
import type { Status } from '../control/status-types.js';
import { type Caps, totalOf } from './caps.js';
import type { PodVolume } from './pod-volume.js';
import type { PodVolumes } from './pod-volumes.js';

const VOLUME_LABELS = ['volume_id', 'pod_namespace', 'pod_name'];

function labelsOf({ name, pod }: PodVolume): Record<string, string> {
  const [namespace, podName = ''] = pod.split('/');
  return { volume_id: name, pod_namespace: namespace, pod_name: podName };
}

/** Adds the metrics of `.swap/metrics`, with the labels of the volume. */
async function addMountMetrics(registry: Registry, volume: PodVolume, status: Status): Promise<void> {
  for (const { name, help, type, values } of await (await metricsRegistry(status)).getMetricsAsJSON()) {
    for (const { labels, value } of values) {
      const options = { name, help, labelNames: [...VOLUME_LABELS, ...Object.keys(labels)], registers: [registry] };
      const known = registry.getSingleMetric(name) as Counter | Gauge | undefined;
      const metric = known ?? (String(type) === 'counter' ? new Counter(options) : new Gauge(options));
      metric.inc({ ...labelsOf(volume), ...labels }, value);
    }
  }
}

async function renderNodeMetrics(volumes: PodVolumes, caps: Caps): Promise<string> {
  const registry = new Registry();
  const registers = [registry];
  const list = volumes.list();
  const { sizeBytes, memoryBytes } = totalOf(list);
  const gauges: [name: string, help: string, value: number][] = [
    ['volumes', 'Volumes on this node.', list.length],
    ['size_bytes', 'The sizes of all volumes.', sizeBytes],
    ['size_limit_bytes', 'The cap set by --total-size.', caps.totalSize],
    ['memory_bytes', 'The RAM pools of all volumes.', memoryBytes],
    ['memory_limit_bytes', 'The cap set by --total-memory.', caps.totalMemory],
  ];
  for (const [name, help, value] of gauges) new Gauge({ name: `swapfs_node_${name}`, help, registers }).set(value);

  const help = '1 if the daemon answers and has lost no data.';
  const healthy = new Gauge({ name: 'swapfs_volume_healthy', help, labelNames: VOLUME_LABELS, registers });
  const healths = await Promise.all(list.map((volume) => volumes.healthOf(volume)));
  for (const [index, { health, status }] of healths.entries()) {
    healthy.set(labelsOf(list[index]), Number(health === 'ok'));
    if (status) await addMountMetrics(registry, list[index], status);
  }
  return registry.metrics();
}

/** Returns the port, which the system chooses if `address` has port 0. */
export async function serveMetrics(
  address: { host: string | undefined; port: number },
  volumes: PodVolumes,
  caps: Caps,
): Promise<number> {
  // Concurrent scrapes share one collection, which starts processes for each volume.
  let collecting: Promise<string> | undefined;
  const server = createServer(async (request, response) => {
    if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end('see /metrics\n');
    collecting ??= renderNodeMetrics(volumes, caps).finally(() => {
      collecting = undefined;
    });
    await collecting.then(
      (text) => response.writeHead(200, { 'Content-Type': Registry.PROMETHEUS_CONTENT_TYPE }).end(text),
      (error: unknown) => response.writeHead(500).end(`${reasonOf(error)}\n`),
    );
  });
  await once(server.listen(address), 'listening').catch((error: unknown) => {
    throw withContext(error, `cannot serve metrics on port ${address.port}`);
  });
  return (server.address() as { port: number }).port;
}
