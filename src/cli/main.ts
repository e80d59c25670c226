#!/usr/bin/env node
// Static imports all load before the first line runs, so this must stay the only one.
import { refuseDebugger } from '../host/debugger.js';

refuseDebugger();
const { runProgram } = await import('./program.js');
await runProgram(process.argv.slice(2));
