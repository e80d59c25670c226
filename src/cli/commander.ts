import { createRequire } from 'node:module';

/** It is a CommonJS package. `import` would first start Node's parser for those, which slows every command's start. */
export const commander: typeof import('commander') = createRequire(import.meta.url)('commander');
