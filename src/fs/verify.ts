import { mustHold } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { verifyMemory } from '../vm/verify.js';
import type { FileSystem } from './filesystem.js';
import { Field, ROOT } from './inode-table.js';
import { stringCost } from './metadata-budget.js';
import { S_IFDIR, S_IFREG } from './mode.js';

/** Throws unless names, link counts, caches, limits and the swap system below all agree. */
export function verifyFileSystem(fs: FileSystem): void {
  verifyMemory(fs.vm);
  const { inodes, vm } = fs;
  const { table } = inodes;
  const { entries } = fs.tree;
  const links = new Int32Array(table.idLimit);
  let metadataBytes = inodes.attributes.usedBytes + inodes.lastPaths.usedBytes + entries.slackBytes;
  links[ROOT] = 2;
  entries.verify((entry) => {
    const ino = entries.inodeOf(entry);
    const parent = entries.parentOf(entry);
    mustHold(table.exists(ino) && table.typeOf(parent) === S_IFDIR, () => `entry ${entry} names a missing inode`);
    const isDirectory = table.typeOf(ino) === S_IFDIR;
    links[ino] += isDirectory ? 2 : 1;
    if (isDirectory && entries.isListed(entry)) links[parent]++;
    metadataBytes += stringCost(entries.nameOf(entry));
  });

  let files = 0;
  let caches = 0;
  let orphans = 0;
  for (let ino = ROOT; ino < table.idLimit; ino++) {
    if (!table.exists(ino)) continue;
    const linkCount = table.get(ino, Field.linkCount);
    mustHold(linkCount === links[ino], () => `inode ${ino} counts ${linkCount} links and has ${links[ino]}`);
    const isNamed = table.get(ino, Field.firstEntry) !== NONE;
    mustHold(isNamed === (linkCount > 0 && ino !== ROOT), () => `inode ${ino} has lost track of its names`);
    const needsCache = table.typeOf(ino) === S_IFREG && !table.isImmutable(ino);
    mustHold(needsCache === (vm.cache(ino) !== undefined), () => `inode ${ino} and its cache do not match`);
    if (inodes.isOrphan(ino)) {
      mustHold(table.getWide(ino, Field.references) > 0, () => `inode ${ino} has leaked`);
      orphans++;
    }
    inodes.permissions.verify(ino);
    files += Number(!table.isImmutable(ino));
    caches += Number(needsCache);
    metadataBytes += stringCost(inodes.symlinkTarget(ino));
  }
  mustHold(files === inodes.count && orphans === inodes.orphanCount, () => 'the count of inodes is wrong');
  mustHold(caches === vm.cacheCount, () => `${vm.cacheCount} caches serve ${caches} regular files`);
  mustHold(metadataBytes === fs.budget.usedBytes, () => `metadata takes ${metadataBytes} bytes, unlike its count`);
}
