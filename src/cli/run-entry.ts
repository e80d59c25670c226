/** The way in for `swapfs run`. The build makes `run-entry.cjs` from it, with all that `run` imports. */
import { startSpareDaemon } from '../mount/daemon-process.js';

startSpareDaemon();
void import('./program.js').then(({ runProgram }) => runProgram(process.argv.slice(2)));
