import type { Command } from 'commander';
import { parseBytes } from '../../base/size.js';
import { commander } from '../commander.js';
import { parsingUsage, UsageError } from '../mount-flags.js';
import { say } from '../views/terminal.js';

interface DriverFlags {
  readonly endpoint: string;
  readonly nodeId: string;
  readonly state: string;
  readonly registrationDir?: string;
  readonly hostCgroups?: string;
  readonly maxSize?: string;
  readonly maxMemory?: string;
  readonly totalSize?: string;
  readonly totalMemory?: string;
  readonly maxVolumes: string;
  readonly metricsAddress?: string;
}

/** The limit of the CSI specification. */
const MAX_NODE_ID_BYTES = 256;

function parseEndpoint(endpoint: string): string {
  const path = /^unix:\/\/(.+)$/s.exec(endpoint)?.[1];
  if (path) return path;
  throw new UsageError(`--endpoint: "${endpoint}" is not of the form unix:///path/to/csi.sock`);
}

function parseCap(flag: string, size: string | undefined): number {
  return size === undefined ? Number.POSITIVE_INFINITY : parsingUsage(flag, () => parseBytes(size));
}

/** An empty host stands for every address. An IPv6 address is written in brackets. */
function parseAddress(address: string): { host: string | undefined; port: number } {
  const [, ipv6, host, port] = /^(?:\[(.+)\]|([^:]*)):(\d+)$/.exec(address) ?? [];
  if (Number(port) <= 65_535) return { host: ipv6 ?? (host || undefined), port: Number(port) };
  throw new UsageError(`--metrics-address: "${address}" is not of the form HOST:PORT`);
}

async function serve(flags: DriverFlags, version: string): Promise<void> {
  const { nodeId, state, registrationDir, hostCgroups } = flags;
  const paths = { state, 'registration-dir': registrationDir, 'host-cgroups': hostCgroups };
  for (const [flag, path] of Object.entries(paths))
    if (path === '') throw new UsageError(`--${flag}: the path is empty`);
  if (nodeId === '' || Buffer.byteLength(nodeId) > MAX_NODE_ID_BYTES)
    throw new UsageError(`--node-id: the name must have 1 to ${MAX_NODE_ID_BYTES} bytes`);
  if (!/^\d+$/.test(flags.maxVolumes)) throw new UsageError(`--max-volumes: "${flags.maxVolumes}" is not a count`);
  const socket = parseEndpoint(flags.endpoint);
  const metricsAddress = flags.metricsAddress === undefined ? undefined : parseAddress(flags.metricsAddress);
  const caps = {
    maxSize: parseCap('--max-size', flags.maxSize),
    maxMemory: parseCap('--max-memory', flags.maxMemory),
    totalSize: parseCap('--total-size', flags.totalSize),
    totalMemory: parseCap('--total-memory', flags.totalMemory),
    maxVolumes: Number(flags.maxVolumes),
  };
  // The driver must keep running if the reader of its log goes away.
  process.stderr.on('error', () => undefined);
  // Loaded late, so that help and completion do not load gRPC.
  const { serveDriver } = await import('../../csi/driver.js');
  try {
    await serveDriver({
      socket,
      nodeId,
      version,
      state,
      caps,
      registrationDir,
      hostCgroups,
      metricsAddress,
      notify: say,
    });
  } catch (error) {
    // A server that has started would keep the process alive after the error is printed.
    setImmediate(() => process.exit());
    throw error;
  }
  process.exit();
}

export function defineCsiDriver(program: Command): void {
  const endpoint = new commander.Option('--endpoint <unix://PATH>', 'the socket to listen on');
  program
    .command('csi-driver')
    .description('serve inline volumes to Kubernetes, in the foreground')
    .addOption(endpoint.env('CSI_ENDPOINT').makeOptionMandatory())
    .requiredOption('--node-id <NAME>', 'the name of this node')
    .option('--state <DIR>', 'holds the list of volumes and their mount points', '/var/lib/swapfs-csi')
    .option('--registration-dir <DIR>', 'register with the kubelet, which looks for plugins there')
    .option('--host-cgroups <DIR>', "run the daemons outside this container; DIR is the host's /sys/fs/cgroup")
    .option('--max-size <SIZE>', 'a cap on the size of one volume')
    .option('--max-memory <SIZE>', 'a cap on the RAM pool of one volume')
    .option('--total-size <SIZE>', 'a cap on the sizes of all volumes together')
    .option('--total-memory <SIZE>', 'a cap on the RAM pools of all volumes together')
    .option('--max-volumes <N>', 'a cap on the number of volumes', '110')
    .option('--metrics-address <HOST:PORT>', 'serve Prometheus metrics for all volumes')
    .action((flags: DriverFlags) => serve(flags, program.version() ?? ''));
}
