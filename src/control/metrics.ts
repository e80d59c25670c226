import type { Registry } from 'prom-client';
import { escapePath } from '../base/escape.js';
import { loadPromClient } from '../host/late-modules.js';
import { snakeCase } from './reports.js';
import type { Status } from './status-types.js';

const COUNTER_HELP: Readonly<Record<keyof Status['counters'], string>> = {
  pageIns: 'Pages read from swap.',
  pageOuts: 'Pages written to swap.',
  swapReads: 'Read calls on swap files.',
  swapWrites: 'Write calls on swap files.',
  slotsReclaimed: 'Slots taken back from resident pages.',
  integrityErrors: 'Reads of slots that failed their checksum or authentication.',
  ioErrors: 'Failed reads and writes of swap files.',
  noSpaceErrors: 'Requests that were refused for lack of room.',
  lostPages: 'Pages that were accepted and could not be stored or read back.',
};

export async function metricsRegistry(status: Status): Promise<Registry> {
  const { Counter, Gauge, ...prometheus } = await loadPromClient();
  const registry = new prometheus.Registry();
  const registers = [registry];
  const { memory, swap, capacity, pageSize } = status;

  for (const [name, value] of Object.entries(status.counters)) {
    const help = COUNTER_HELP[name as keyof Status['counters']];
    new Counter({ name: `swapfs_${snakeCase(name)}_total`, help, registers }).inc(value);
  }

  const gauges: [name: string, help: string, value: number][] = [
    ['capacity_bytes', 'Swap plus the RAM pool.', capacity.totalPages * pageSize],
    ['free_bytes', 'Capacity that is not reserved.', capacity.freePages * pageSize],
    ['memory_limit_bytes', 'Size of the RAM pool.', memory.limitPages * pageSize],
    ['memory_resident_bytes', 'Pages in the RAM pool.', memory.residentPages * pageSize],
    ['memory_dirty_bytes', 'Resident pages that have no slot.', memory.dirtyPages * pageSize],
    ['memory_reserved_bytes', 'Reservations that swap does not cover.', memory.reservedPages * pageSize],
    ['swap_reserved_bytes', 'Reservations that swap covers.', swap.reservedSlots * pageSize],
    [
      'swap_stored_bytes',
      'Pages that have a place in swap, before compression and sharing.',
      swap.storedPages * pageSize,
    ],
    ['swap_used_bytes', 'Used slots of all swap files.', swap.usedSlots * pageSize],
    [
      'swap_stored_ratio',
      'Stored pages for each used slot.',
      swap.usedSlots === 0 ? 1 : swap.storedPages / swap.usedSlots,
    ],
    ['swap_stored_peak_bytes', 'The most that has had a place in swap at once.', status.peak.storedPages * pageSize],
    ['swap_disk_bytes', 'What the swap files take on their disks.', swap.diskBytes],
    ['swap_packs', 'Runs of pages that are stored compressed.', swap.packs],
    ['swap_packed_bytes', 'Stored pages that are in packs.', swap.packedPages * pageSize],
    ['swap_pack_slot_bytes', 'Slots that packs take.', swap.packSlots * pageSize],
    ['swap_shared_bytes', 'Stored pages beyond the first that refer to the same bytes.', swap.sharedPages * pageSize],
    ['caches', 'Anonymous caches, one for each regular file.', status.caches],
    ['files', 'Files of every type.', status.files.used],
    ['files_limit', 'The most files that the mount takes.', status.files.limit],
    ['hash_buckets', 'Buckets of the swap hash.', status.hash.buckets],
    ['hash_blocks', 'Swap blocks in the swap hash.', status.hash.blocks],
  ];
  for (const [name, help, value] of gauges) new Gauge({ name: `swapfs_${name}`, help, registers }).set(value);

  const perFile = (name: string, help: string, valueFor: (file: Status['swapFiles'][number]) => number): void => {
    const gauge = new Gauge({ name: `swapfs_swap_file_${name}`, help, labelNames: ['path'], registers });
    for (const file of status.swapFiles) gauge.set({ path: escapePath(file.path) }, valueFor(file));
  };
  perFile('size_bytes', 'Slots of a swap file.', (file) => (file.lastSlot - file.firstSlot + 1) * pageSize);
  perFile('used_bytes', 'Used slots of a swap file.', (file) => file.usedSlots * pageSize);
  perFile('active', '1 if a swap file takes new pages; 0 if it is full, draining or failed.', (file) =>
    Number(file.state === 'active'),
  );
  return registry;
}

/** The status in the Prometheus text format. */
export async function renderMetrics(status: Status): Promise<Buffer> {
  return Buffer.from(await (await metricsRegistry(status)).metrics());
}
