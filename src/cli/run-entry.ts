/** The entry point of `swapfs run`. The build bundles it, with all that `run` imports, into `run-entry.cjs`. */
import { startSpareDaemon } from '../mount/daemon-process.js';

startSpareDaemon();
void import('./program.js').then(({ runProgram }) => runProgram(process.argv.slice(2)));
