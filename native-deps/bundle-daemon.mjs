// Joins the compiled modules of the daemon, and of the "run" that waits for it, into one CommonJS file each. Node loads
// that several times faster than a hundred ES modules. Packages stay outside, and nothing is minified.
import { readFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

function bundle(name) {
  const entry = fileURLToPath(new URL(`../dist/${name}.js`, import.meta.url));
  const setup = (bundler) => {
    // Each module keeps its own import.meta.url, so that paths relative to it still hold.
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const url = `new URL(${JSON.stringify(relative(dirname(entry), path))}, bundleUrl).href`;
      return { contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url) };
    });
    // "run" never loads another command.
    bundler.onResolve({ filter: /^\.\/(commands\/|mount-helper)/ }, ({ path }) =>
      path === './commands/run.js' ? undefined : { path, external: true },
    );
  };
  return build({
    entryPoints: [entry],
    outfile: entry.replace(/js$/, 'cjs'),
    bundle: true,
    platform: 'node',
    format: 'cjs',
    packages: 'external',
    banner: { js: `'use strict';\nconst bundleUrl = require('node:url').pathToFileURL(__filename);` },
    plugins: [{ name: 'swapfs', setup }],
    logLevel: 'warning',
  });
}

await Promise.all(['mount/daemon', 'cli/run-entry'].map(bundle));
