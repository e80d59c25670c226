// The data that jobs work on. Each input is made once and kept between runs; change VERSION when one changes.
import { createCipheriv } from 'node:crypto';
import {
  appendFileSync,
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  renameSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { asLogLine, requests } from './access-log.mjs';
import { withDirectory } from './disks.mjs';
import { settings } from './settings.mjs';
import { MIB, run } from './tools.mjs';

const VERSION = 1;
const INPUTS = join(settings.directory, `swapfs-bench-inputs-${VERSION}`);
const SOURCES = '/usr/include';

/** The path of a kept file. If it is missing, `make` gets a path to write, in a directory that it may use as well. */
export async function kept(name, make) {
  mkdirSync(INPUTS, { recursive: true, mode: 0o755 });
  if (lstatSync(INPUTS).uid !== process.getuid()) throw new Error(`${INPUTS} belongs to another user`);
  // Jobs without root read them too.
  chmodSync(INPUTS, 0o755);
  const path = join(INPUTS, name);
  if (existsSync(path)) return path;
  console.error(`making ${path}`);
  await withDirectory(INPUTS, async (directory) => {
    await make(join(directory, name), directory);
    chmodSync(join(directory, name), 0o644);
    await run('sync', join(directory, name));
    renameSync(join(directory, name), path);
  });
  return path;
}

/** Writes whole rows up to at least `bytes`. */
function writeRows(path, bytes, format) {
  let [chunk, written] = ['', 0];
  for (const row of requests()) {
    chunk += format(row);
    if (chunk.length < MIB && written + chunk.length < bytes) continue;
    appendFileSync(path, chunk, 'latin1');
    written += chunk.length;
    chunk = '';
    if (written >= bytes) return;
  }
}

export const logText = (bytes) =>
  kept(`log-${bytes}`, async (path) => {
    writeRows(path, bytes, asLogLine);
    await run('truncate', '-s', bytes, path);
  });

export const noise = (bytes) =>
  kept(`noise-${bytes}`, (path) => {
    const stream = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
    for (let written = 0; written < bytes; written += MIB) appendFileSync(path, stream.update(Buffer.alloc(MIB)));
  });

/** An SQLite database whose table `log` has `bytes` of rows, and no index. */
export const database = (bytes) =>
  kept(`database-${bytes}`, async (path, directory) => {
    writeRows(join(directory, 'rows'), bytes, (row) => `${row.join('|')}\n`);
    const table = 'CREATE TABLE log (client TEXT, time TEXT, request TEXT, status INT, size INT, agent TEXT, us INT)';
    await run('env', '-C', directory, 'sqlite3', '-bail', path, 'PRAGMA journal_mode = OFF', table, '.import rows log');
  });

/**
 * A tar archive of the machine's C headers, in as many copies as it takes to reach `files` or `bytes`.
 * `tar --compare` checks owners, so a user other than root needs an archive with that user's id as `owner`.
 */
export const sourceArchive = ({ files = Number.POSITIVE_INFINITY, bytes = Number.POSITIVE_INFINITY, owner }) =>
  kept(`sources-${files}-${bytes}${owner ? `-${owner}` : ''}.tar`, async (path, directory) => {
    const entries = readdirSync(SOURCES, { recursive: true })
      .map((name) => ({ name, key: name.replaceAll('/', '\0'), stats: lstatSync(join(SOURCES, name)) }))
      .filter(({ stats }) => stats.isFile() || stats.isDirectory())
      .sort((left, right) => (left.key < right.key ? -1 : 1));
    // `readdirSync` follows links to directories, whose files would have no parent in the archive.
    const directories = new Set(['.', ...entries.filter(({ stats }) => stats.isDirectory()).map(({ name }) => name)]);
    const tree = entries.filter(({ name }) => directories.has(join(name, '..')));
    if (!tree.some(({ stats }) => stats.isFile())) throw new Error(`${SOURCES} has no files`);

    const list = join(directory, 'list');
    for (let copy = 0, fileCount = 0, byteCount = 0; fileCount < files && byteCount < bytes; copy++) {
      const names = [];
      for (const { name, stats } of tree) {
        if (fileCount >= files || byteCount >= bytes) break;
        names.push(name);
        if (!stats.isFile()) continue;
        fileCount++;
        byteCount += stats.size;
      }
      writeFileSync(list, names.join('\0'));
      const flags = ['--no-recursion', '--hard-dereference', `--transform=s,^,copy${copy}/,`, '--null'];
      if (owner) flags.push(`--owner=${owner}`, `--group=${owner}`, '--numeric-owner');
      await run('tar', 'rf', path, '-C', SOURCES, ...flags, '-T', list);
    }
  });
