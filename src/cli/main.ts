#!/usr/bin/env node
// Static imports all load before the first line runs, so this must stay the only one.
import { refuseDebugger } from '../host/debugger.js';

refuseDebugger();
// Every job waits for the start of `run`, so the build bundles it.
if (process.argv[2] === 'run') (await import('node:module')).createRequire(import.meta.url)('./run-entry.cjs');
else await (await import('./program.js')).runProgram(process.argv.slice(2));
