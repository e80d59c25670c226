import { flatten, type Offer, type Outline } from './outline.js';

function offerWord(offer: Offer): string {
  return typeof offer === 'string' ? offer : `words ${offer.join(' ')}`;
}

/** Names and choices are ours, and hold nothing that needs quoting. */
function caseOf([words, { flags, operands, subcommands }]: [string[], Outline]): string {
  const values = flags.flatMap(({ name, value }) => (value ? [`[--${name}]='${offerWord(value)}'`] : []));
  const offers = subcommands.length > 0 ? [subcommands.map(({ name }) => name)] : operands;
  return `    '${words.join(' ')}')
      flags='${flags.map(({ name }) => `--${name}`).join(' ')}'
      values=(${values.join(' ')})
      operands=(${offers.map((offer) => `'${offerWord(offer)}'`).join(' ')}) ;;`;
}

/** The script needs no other package. If bash-completion is installed, the command after `run` is completed too. */
export function bashScript(program: Outline): string {
  return `# bash completion for swapfs

# Sets flags, values and operands for a command. Fails if there is no such command.
_swapfs_outline() {
  case $1 in
${flatten(program).map(caseOf).join('\n')}
    *) return 1 ;;
  esac
}

_swapfs() {
  local current=$2 command=swapfs flags offer word pending= ended= position=0 index
  local -a operands
  local -A values
  _swapfs_outline "$command"
  for ((index = 1; index < COMP_CWORD; index++)); do
    word=\${COMP_WORDS[index]}
    # bash splits --swap=a:1G at the = and the colon.
    if [[ $word == [=:] ]]; then
      [[ $pending ]] || ((++index))
    elif [[ $pending ]]; then pending=
    elif [[ $word == -- && ! $ended ]]; then ended=1
    elif [[ $word == -* && ! $ended ]]; then pending=\${values[$word]-}
    elif [[ \${operands[position]-} == command ]]; then break
    elif ((position == 0)) && _swapfs_outline "$command $word"; then command+=" $word"
    else ((++position))
    fi
  done
  ((index <= COMP_CWORD)) || return 0

  if [[ $pending ]]; then offer=$pending
  elif [[ $current == -* && ! $ended ]] && ((index == COMP_CWORD)); then offer="words $flags"
  else offer=\${operands[position]-}
  fi
  COMPREPLY=()
  case $offer in
    words*) mapfile -t COMPREPLY < <(compgen -W "\${offer#words }" -- "$current") ;;
    directory) compopt -o dirnames ;;
    file) compopt -o default ;;
    command)
      if declare -F _command_offset > /dev/null; then _command_offset "$index"
      elif ((index == COMP_CWORD)) && [[ $current != */* ]]; then mapfile -t COMPREPLY < <(compgen -c -- "$current")
      else compopt -o default
      fi ;;
  esac
}

complete -F _swapfs swapfs
`;
}
