import { type Flag, flatten, type Offer, type Outline } from './outline.js';

const ACTIONS = { directory: '_files -/', file: '_files', command: '_normal', text: ' ' } as const;

function quote(text: string): string {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

function actionOf(offer: Offer): string {
  return typeof offer === 'string' ? `${offer}:${ACTIONS[offer]}` : `value:(${offer.join(' ')})`;
}

/** The star lets a flag be given again, as `--swap` and `--at` may be. */
function flagSpec({ name, help, value }: Flag): string {
  const description = `[${help.replace(/[[\]:\\]/g, '\\$&')}]`;
  return value ? `*--${name}=${description}:${actionOf(value)}` : `--${name}${description}`;
}

function functionOf([words, { flags, operands, subcommands }]: [string[], Outline]): string {
  const name = `_${words.join('_')}`;
  const call = (options: string, rest: readonly string[]): string =>
    [`  _arguments ${options} :`, ...[...flags.map(flagSpec), ...rest].map(quote)].join(' \\\n    ');
  if (subcommands.length === 0) {
    const specs = operands.map((offer) => (offer === 'command' ? `(-)*::${actionOf(offer)}` : `:${actionOf(offer)}`));
    return `${name}() {\n${call('-S', specs)}\n}`;
  }
  return `${name}() {
  local curcontext=$curcontext state state_descr line
  local -A opt_args
  local -a subcommands=(
${subcommands.map((subcommand) => `    ${quote(`${subcommand.name}:${subcommand.help}`)}`).join('\n')}
  )
${call('-C', ['(-): :->name', '(-)*:: :->rest'])} && return
  case $state in
    name) _describe command subcommands ;;
    rest) (( $+functions[${name}_$words[1]] )) && ${name}_$words[1] ;;
  esac
}`;
}

/** The script works both as a file `_swapfs` in `fpath` and when it is sourced. */
export function zshScript(program: Outline): string {
  return `#compdef swapfs

${flatten(program).map(functionOf).join('\n\n')}

if [[ $funcstack[1] == _swapfs ]]; then _swapfs "$@"; else compdef _swapfs swapfs; fi
`;
}
