// The least that a filesystem on fuse-native can do: hand each call to a directory. It is mounted with the libfuse
// options of our own driver, so the two get the same requests and differ only in what they do with them.
import fs from 'node:fs';
import Fuse from 'fuse-native';
import { LIBFUSE_OPTIONS } from '../../dist/fuse/fuse-native/driver.js';

const [backing, point] = process.argv.slice(2);

const calls = {
  getattr: (path) => fs.lstatSync(backing + path, { throwIfNoEntry: false }) ?? Fuse.ENOENT,
  readdir: (path) => fs.readdirSync(backing + path),
  open: (path) => [fs.openSync(backing + path, 'r+')],
  create: (path, mode) => [fs.openSync(backing + path, 'w+', mode)],
  read: (_, file, bytes, length, offset) => fs.readSync(file, bytes, 0, length, offset),
  write: (_, file, bytes, length, offset) => fs.writeSync(file, bytes, 0, length, offset),
  flush: () => 0,
  release: (_, file) => fs.closeSync(file),
  mkdir: (path, mode) => fs.mkdirSync(backing + path, mode),
  rmdir: (path) => fs.rmdirSync(backing + path),
  unlink: (path) => fs.unlinkSync(backing + path),
  rename: (from, to) => fs.renameSync(backing + from, backing + to),
};

/** A number is the call's result. Anything else is its value, and a handle comes wrapped in an array. */
function operation(name) {
  return (...args) => {
    const answer = args.pop();
    let result;
    try {
      result = calls[name](...args) ?? 0;
    } catch (error) {
      result = error.errno;
    }
    if (typeof result === 'number') answer(result);
    else answer(0, name === 'open' || name === 'create' ? result[0] : result);
  };
}

class PassThrough extends Fuse {
  _fuseOptions() {
    return `-odefault_permissions,${LIBFUSE_OPTIONS.join(',')}`;
  }
}

const operations = Object.fromEntries(Object.keys(calls).map((name) => [name, operation(name)]));
new PassThrough(point, operations, { timeout: false }).mount((error) => {
  if (error) throw error;
});
