// Joins the daemon's compiled modules into one CommonJS file, which Node loads several times faster than a hundred
// ES modules. Every mount and every "swapfs run" waits for that. Packages stay outside, and nothing is minified.
import { readFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const entry = fileURLToPath(new URL('../dist/mount/daemon.js', import.meta.url));

/** Each module keeps its own `import.meta.url`, so that paths relative to it still hold. */
function withOwnUrl({ path }) {
  const url = `new URL(${JSON.stringify(relative(dirname(entry), path))}, bundleUrl).href`;
  return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
}

await build({
  entryPoints: [entry],
  outfile: entry.replace(/js$/, 'cjs'),
  bundle: true,
  platform: 'node',
  format: 'cjs',
  packages: 'external',
  banner: { js: `'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename);` },
  plugins: [{ name: 'own-url', setup: (bundler) => bundler.onLoad({ filter: /\.js$/ }, withOwnUrl) }],
  logLevel: 'warning',
});
