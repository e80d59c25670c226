/** What can be typed after `swapfs`, read from the commands' own definitions. Each shell's script is made from this. */
import type { Command } from 'commander';
import { lookUpSetting, USUAL_KEYS } from '../../options/settings.js';

/** What to offer for a value. `command` stands for a whole command line, and `text` offers nothing. */
export type Offer = 'directory' | 'file' | 'command' | 'text' | readonly string[];

export interface Flag {
  /** The flag's name, without the dashes. */
  readonly name: string;
  readonly help: string;
  /** Undefined for a switch, which takes no value. */
  readonly value: Offer | undefined;
}

export interface Outline {
  readonly name: string;
  readonly help: string;
  readonly flags: readonly Flag[];
  readonly operands: readonly Offer[];
  readonly subcommands: readonly Outline[];
}

const BY_PLACEHOLDER: Readonly<Record<string, Offer>> = {
  DIR: 'directory',
  FILE: 'file',
  PATH: 'file',
  SPEC: 'file',
  CMD: 'command',
  KEY: USUAL_KEYS,
};

export function outlineOf(command: Command): Outline {
  const flags = command.options.map(({ long = '', flags: usage, description, hidden }): Flag => {
    const name = long.slice(2);
    const placeholder = /<(.*)>/.exec(usage)?.[1];
    const value = placeholder ? (lookUpSetting(name)?.choices ?? BY_PLACEHOLDER[placeholder] ?? 'text') : undefined;
    const opposite = name.startsWith('no-') ? name.slice(3) : `no-${name}`;
    return { name, help: hidden ? `the opposite of --${opposite}` : description.replace(/ \(default.*/, ''), value };
  });
  return {
    name: command.name(),
    help: command.description(),
    flags: [...flags, { name: 'help', help: 'show help', value: undefined }],
    operands: command.registeredArguments.map(
      (operand) => operand.argChoices ?? BY_PLACEHOLDER[operand.name()] ?? 'text',
    ),
    subcommands: command.commands.map(outlineOf),
  };
}

/** The command and all below it, each with the words that lead to it. */
export function flatten(outline: Outline, above: readonly string[] = []): [words: string[], Outline][] {
  const words = [...above, outline.name];
  return [[words, outline], ...outline.subcommands.flatMap((subcommand) => flatten(subcommand, words))];
}
