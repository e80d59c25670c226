// Preloaded into a daemon with --import, to cause the faults that no real disk gives on demand.
// While the file $FAULT_SWITCH exists, its text says how swap files whose names end in "faulty" behave.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Tree } from '../../dist/fs/tree.js';
import { addon } from '../../dist/host/addon.js';

const { readSync, writeSync } = fs;

function faultOf(descriptor) {
  if (!fs.readlinkSync(`/proc/self/fd/${descriptor}`).endsWith('faulty')) return undefined;
  return fs.existsSync(process.env.FAULT_SWITCH) ? fs.readFileSync(process.env.FAULT_SWITCH, 'utf8').trim() : undefined;
}

function failIf(isFaulty) {
  if (isFaulty) throw Object.assign(new Error('i/o error'), { code: 'EIO', errno: -5 });
}

fs.writeSync = (descriptor, ...rest) => {
  failIf(faultOf(descriptor) === 'write-error');
  return writeSync(descriptor, ...rest);
};

fs.readSync = (descriptor, target, start, length, position) => {
  const fault = faultOf(descriptor);
  failIf(fault === 'read-error');
  if (fault === 'early-end') return 0;
  return readSync(descriptor, target, start, fault === 'short-reads' ? Math.min(length, 1000) : length, position);
};
syncBuiltinESMExports();

// With "cold", reads say that they would wait, and warming them takes as long as the switch stays.
const { BufferedStorage } = await import('../../dist/storage/buffered-storage.js');
const { warm } = BufferedStorage.prototype;
BufferedStorage.prototype.warm = async function (...range) {
  while (faultOf(this.handle.fd) === 'cold') await new Promise((resolve) => setTimeout(resolve, 10));
  return warm.apply(this, range);
};
if (addon) addon.readCached = () => -11;

const { lookup } = Tree.prototype;
Tree.prototype.lookup = function (parent, name) {
  if (name === 'planted-bug') throw new TypeError('the planted bug');
  return lookup.call(this, parent, name);
};
