import type { Command } from 'commander';
import { commander } from '../commander.js';
import { bashScript } from '../completion/bash.js';
import { fishScript } from '../completion/fish.js';
import { outlineOf } from '../completion/outline.js';
import { zshScript } from '../completion/zsh.js';
import { write } from '../views/terminal.js';

const SCRIPTS = { bash: bashScript, zsh: zshScript, fish: fishScript };

export function defineCompletion(program: Command): void {
  program
    .command('completion')
    .description('print the completion script for bash, zsh or fish')
    .addArgument(new commander.Argument('<SHELL>', 'the shell').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => write(SCRIPTS[shell](outlineOf(program))));
}
