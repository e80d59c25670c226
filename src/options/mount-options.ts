/** The options as an object, which is what programs pass and what all text is read into. */
import { invalid, reasonOf } from '../base/errors.js';
import { unknownKey } from './option-names.js';
import { DECLARATIONS, type OPTIONS, type OptionName } from './option-table.js';

type Table = typeof OPTIONS;
type Values = { [Name in OptionName]?: ReturnType<Table[Name]['kind']['parse']> | undefined };
type NameWithoutMount = { [Name in OptionName]: Table[Name] extends { withoutMount: true } ? Name : never }[OptionName];

/**
 * The flags of `swapfs mount`, in camel case; docs/commands.md describes each. Sizes are bytes, or text such as `400K`.
 * `swap` is a list of `PATH[:SIZE][:pri=N]`, or `false` for none.
 */
export interface MountOptions extends Values {
  /** Takes warnings and notices. Default: `process.emitWarning`. */
  onWarning?: ((message: string) => void) | undefined;
}

/** The options that the swap system takes, with or without a mount. */
export type SwapOptions = Pick<MountOptions, NameWithoutMount | 'onWarning'>;

export function warnerOf({ onWarning }: SwapOptions): (message: string) => void {
  return onWarning ?? ((message: string): void => process.emitWarning(message));
}

function checkWarner(value: unknown): void {
  if (typeof value !== 'function') throw invalid('it must be a function');
}

/**
 * Checks the names, types and values in a program's object: a misspelt `encrypt` must not mount in the clear.
 * `undefined` and `null` count as not given.
 */
export function checkOptions(options: unknown, taker: 'mount' | 'swap system'): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw invalid('the options must be an object, such as { memory: "64M" }');
  const taken = DECLARATIONS.filter(([, { withoutMount }]) => withoutMount || taker === 'mount');
  const checks = new Map<string, (value: unknown) => void>(taken.map(([name, { kind }]) => [name, kind.check]));
  checks.set('onWarning', checkWarner);
  for (const key of Object.keys(options)) {
    if (checks.has(key)) continue;
    const needsMount = DECLARATIONS.some(([name]) => name === key);
    throw needsMount ? invalid(`${key} is an option of mount() only`) : unknownKey(key, [...checks.keys()]);
  }
  for (const [name, check] of checks) {
    const value = (options as Record<string, unknown>)[name];
    try {
      if (value !== undefined && value !== null) check(value);
    } catch (error) {
      throw invalid(`${name}: ${reasonOf(error)}`);
    }
  }
}
