/** The Node settings in our environment are meant for the user's programs, and are kept from our own children. */

/** The flags that size V8's heap. */
const HEAP_FLAG = /^--max[-_](old[-_]space|semi[-_]space|heap)[-_]size([-_]percentage)?=[\d.]+$/;

/** This process's environment without the variables of Node and libuv. */
export function withoutNodeSettings(): NodeJS.ProcessEnv {
  // They are set to undefined, because `spawn` puts NODE_V8_COVERAGE back if it is merely left out.
  const cleared = Object.keys(process.env).flatMap((name) => (/^(NODE|UV)_/.test(name) ? [[name, undefined]] : []));
  return { ...process.env, ...Object.fromEntries(cleared) };
}

/** The flags that give another Node process a heap as large as this one's. */
export function heapFlags(): string[] {
  // In NODE_OPTIONS, spaces separate the words, except inside double quotes.
  const words = process.env.NODE_OPTIONS?.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/g) ?? [];
  return [...words.map((word) => word.replaceAll('"', '')), ...process.execArgv].filter((word) => HEAP_FLAG.test(word));
}
