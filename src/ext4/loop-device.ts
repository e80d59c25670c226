/**
 * Each mount makes a loop device for itself and removes it afterwards, so that its settings reach no later user.
 * The numbers are far above those that `losetup` hands out.
 */
import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { systemError } from '../host/children.js';
import { orNothing } from '../host/process-info.js';

export const LOOP_CONTROL = '/dev/loop-control';

const FIRST_NUMBER = 3000;
const END_NUMBER = 4000;
/** Another mount took the device, or removed it, between two of our steps. */
const LOST_RACE = ['EBUSY', 'ENXIO', 'ENOENT'];
const MOST_RACES = 64;
/** udev opens a device for a moment after each change. */
const REMOVE_PAUSES_MS = [5, 20, 100];

export class LoopDevice {
  readonly name: string;
  readonly path: string;
  /** Its directory in sysfs. */
  readonly directory: string;
  readonly backingFilePath: string;
  private hasMadeNode = false;

  constructor(
    private readonly addon: Addon,
    private readonly number: number,
  ) {
    this.name = `loop${number}`;
    this.path = `/dev/${this.name}`;
    this.directory = `/sys/block/${this.name}`;
    this.backingFilePath = `${this.directory}/loop/backing_file`;
  }

  get isAttached(): boolean {
    return existsSync(this.backingFilePath);
  }

  /** One that a killed daemon left is used again. */
  create(): void {
    const result = this.control(true);
    if (result < 0 && result !== -constants.errno.EEXIST) throw systemError(-result);
    if (existsSync(this.path)) return;
    // A container's own /dev does not get the devices that appear after its start.
    const [major, minor] = readFileSync(`${this.directory}/dev`, 'latin1').split(':').map(Number);
    const made = this.addon.makeBlockNode(cStrings(this.path), major, minor);
    this.hasMadeNode = made === 0;
    if (made < 0 && made !== -constants.errno.EEXIST) throw systemError(-made);
  }

  /** ext4 would go on without its option `discard`, and only the kernel's log would say so. */
  requireDiscard(): void {
    if (Number(readFileSync(`${this.directory}/queue/discard_max_bytes`, 'latin1')) > 0) return;
    throw new SwapfsError('EOPNOTSUPP', `--fs ext4 needs a loop device that can discard, and ${this.path} cannot`);
  }

  /** The kernel refuses while the device is attached, so this never harms another mount. */
  async remove(): Promise<void> {
    for (const pauseMs of [0, ...REMOVE_PAUSES_MS]) {
      if (pauseMs > 0) await delay(pauseMs);
      if (this.isAttached || orNothing(() => this.control(false)) !== -constants.errno.EBUSY) break;
    }
    if (this.hasMadeNode && !existsSync(this.directory)) orNothing(() => rmSync(this.path, { force: true }));
  }

  private control(adds: boolean): number {
    const control = openSync(LOOP_CONTROL, 'r+');
    try {
      return this.addon.controlLoop(control, Number(adds), this.number);
    } finally {
      closeSync(control);
    }
  }
}

/** Makes a free device, and calls `attach` with it. */
export async function takeLoopDevice(addon: Addon, attach: (loop: LoopDevice) => Promise<void>): Promise<LoopDevice> {
  for (let number = FIRST_NUMBER, races = 0; number < END_NUMBER; number++) {
    const loop = new LoopDevice(addon, number);
    if (loop.isAttached) continue;
    try {
      loop.create();
      await attach(loop);
      return loop;
    } catch (error) {
      await loop.remove();
      if (!LOST_RACE.includes(codeOf(error) ?? '') || ++races === MOST_RACES)
        throw withContext(error, `cannot set up the loop device ${loop.path}`);
    }
  }
  throw new SwapfsError('EMFILE', `a machine takes at most ${END_NUMBER - FIRST_NUMBER} mounts with --fs ext4`);
}

/** Removes the devices that killed daemons left, as far as nothing uses them any more. */
export async function removeUnusedLoopDevices(addon: Addon): Promise<void> {
  for (const name of orNothing(() => readdirSync('/sys/block')) ?? []) {
    const number = Number(/^loop(\d+)$/.exec(name)?.[1]);
    if (number >= FIRST_NUMBER && number < END_NUMBER) await new LoopDevice(addon, number).remove();
  }
}
