import { createRequire } from 'node:module';

/**
 * Commander is a CommonJS package. Loading it with `import` would start Node's CommonJS parser, which slows every
 * command.
 */
export const commander: typeof import('commander') = createRequire(import.meta.url)('commander');
