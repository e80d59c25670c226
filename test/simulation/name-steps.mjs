// Operations on names, handles and references.
import assert from 'node:assert/strict';
import { ModelDirectory, ModelFile } from './model.mjs';

const NAMES = ['a', 'b', 'c', '\xff\n'];
const OWNER = { uid: 0, gid: 0 };
const [FILE, DIRECTORY] = [0o100644, 0o40755];
const [NOREPLACE, EXCHANGE] = [1, 2];

const isDirectory = (node) => node instanceof ModelDirectory;

function pickName({ random, root }) {
  const directory = random.pick(root.subtree());
  const name = random.pick(NAMES);
  return { directory, name, node: directory.entries.get(name) };
}

function loseName(world, node) {
  if (!node || isDirectory(node)) return;
  node.links--;
  world.retireIfDead(node);
}

function removalError(node, asDirectory) {
  if (isDirectory(node) !== asDirectory) return asDirectory ? 'ENOTDIR' : 'EISDIR';
  return asDirectory && node.entries.size > 0 ? 'ENOTEMPTY' : undefined;
}

function create(world) {
  const { directory, name, node } = pickName(world);
  const mode = world.random.oneIn(5) && world.root.subtree().length < 4 ? DIRECTORY : FILE;
  const outcome = world.attempt(() => world.fs.tree.create(directory.ino, name, { ...OWNER, mode }));
  assert.equal(outcome === 'EEXIST', node !== undefined);
  if (node) return;
  const made = mode === FILE ? Object.assign(new ModelFile(outcome), { links: 1 }) : new ModelDirectory(outcome);
  directory.entries.set(name, made);
  if (mode === FILE) world.files.add(made);
}

function link(world) {
  const { directory, name, node } = pickName(world);
  const file = world.random.pick([...world.files]);
  if (!file) return;
  const outcome = world.attempt(() => world.fs.tree.link(file.ino, directory.ino, name));
  assert.equal(outcome, node ? 'EEXIST' : undefined);
  if (outcome) return;
  directory.entries.set(name, file);
  file.links++;
}

function remove(world) {
  const { directory, name, node } = pickName(world);
  const asDirectory = world.random.oneIn(4);
  const outcome = world.attempt(() => world.fs.tree[asDirectory ? 'removeDirectory' : 'unlink'](directory.ino, name));
  assert.equal(outcome, node ? removalError(node, asDirectory) : 'ENOENT');
  if (outcome) return;
  directory.entries.delete(name);
  loseName(world, node);
}

function renameError(from, to, flags) {
  const holds = ({ node }, { directory }) => node?.subtree?.().includes(directory);
  if (!from.node || (flags === EXCHANGE && !to.node)) return 'ENOENT';
  if (flags === NOREPLACE && to.node) return 'EEXIST';
  if (from.node === to.node) return undefined;
  if (holds(from, to) || (flags === EXCHANGE && holds(to, from))) return 'EINVAL';
  return to.node && flags !== EXCHANGE ? removalError(to.node, isDirectory(from.node)) : undefined;
}

function rename(world) {
  const [from, to, flags] = [pickName(world), pickName(world), world.random.pick([0, 0, NOREPLACE, EXCHANGE])];
  const outcome = world.attempt(() =>
    world.fs.tree.rename(from.directory.ino, from.name, to.directory.ino, to.name, flags),
  );
  assert.equal(outcome, renameError(from, to, flags));
  if (outcome || from.node === to.node) return;
  to.directory.entries.set(to.name, from.node);
  if (flags === EXCHANGE) from.directory.entries.set(from.name, to.node);
  else {
    from.directory.entries.delete(from.name);
    loseName(world, to.node);
  }
}

function list(world) {
  const { directory } = pickName(world);
  const listed = new Map();
  world.fs.tree.list(directory.ino, 2, (name, ino) => listed.set(name, ino));
  assert.deepEqual(listed, new Map([...directory.entries].map(([name, node]) => [name, node.ino])));
}

function holdOrLetGo(field, hold, letGo) {
  return (world) => {
    const file = world.random.pick([...world.files]);
    if (!file) return;
    (file[field] === 0 ? hold : letGo)(world.fs, file.ino);
    file[field] = 1 - file[field];
    world.retireIfDead(file);
  };
}

function setAttribute({ fs, files, random }) {
  const file = random.pick([...files]);
  if (!file) return;
  const [name, value] = [`user.${random.pick(NAMES)}`, 'v'.repeat(random.below(9))];
  fs.inodes.attributes.set(file.ino, name, value, 0);
  assert.equal(fs.inodes.attributes.get(file.ino, name), value);
}

export const NAME_STEPS = {
  create: [3, create],
  link: [1, link],
  remove: [4, remove],
  rename: [2, rename],
  list: [1, list],
  setAttribute: [1, setAttribute],
  openOrClose: [
    4,
    holdOrLetGo(
      'opens',
      (fs, ino) => fs.files.open(ino),
      (fs, ino) => fs.files.release(ino),
    ),
  ],
  lookUpOrForget: [
    2,
    holdOrLetGo(
      'references',
      (fs, ino) => fs.inodes.addReferences(ino, 1),
      (fs, ino) => fs.inodes.addReferences(ino, -1),
    ),
  ],
};
