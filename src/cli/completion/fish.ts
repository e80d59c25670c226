import { flatten, type Offer, type Outline } from './outline.js';

const OFFERS = {
  directory: '-a \'(__fish_complete_directories (commandline -ct | string replace -r -- "^--[a-z-]+=" ""))\'',
  file: '-F',
  command: "-a '(__swapfs_complete_command)'",
  text: '',
} as const;

function quote(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}

function offerOptions(offer: Offer): string {
  return typeof offer === 'string' ? OFFERS[offer] : `-a ${quote(offer.join(' '))}`;
}

function linesOf([words, { flags, operands, subcommands }]: [string[], Outline]): string[] {
  // Each condition is a pattern that is matched against the words typed so far, without the flags.
  const when = (pattern: string): string =>
    `complete -c swapfs -n "__swapfs_words_match '${words.join(' ')}${pattern}'"`;
  const takesFlags = subcommands.length > 0 || operands.includes('command') ? '' : '( .*)?';
  return [
    ...subcommands.map(({ name, help }) => `${when('')} -a ${name} -d ${quote(help)}`),
    ...flags.map(
      ({ name, help, value }) =>
        `${when(takesFlags)} -l ${name} -d ${quote(help)} ${value ? `${value === 'file' ? '-r' : '-x'} ${offerOptions(value)}` : ''}`,
    ),
    ...operands.flatMap((offer, position) =>
      offer === 'text'
        ? []
        : `${when(offer === 'command' ? '( .*)?' : ' [^ ]+'.repeat(position))} ${offerOptions(offer)}`,
    ),
  ].map((line) => line.trimEnd());
}

export function fishScript(program: Outline): string {
  const commands = flatten(program);
  const valued = commands.flatMap(([, { flags }]) => flags.flatMap(({ name, value }) => (value ? `--${name}` : [])));
  return `# fish completion for swapfs

# The words before the cursor, without flags and their values. What follows run's own flags is kept whole.
function __swapfs_words
    set -l typed (commandline -opc)
    set -l words swapfs
    set -l skips 0
    for word in $typed[2..-1]
        if test $skips = 1
            set skips 0
        else if test "$words[2]" = run; and set -q words[3]
            set -a words $word
        else if contains -- $word ${[...new Set(valued)].join(' ')}
            set skips 1
        else if not string match -q -- '-*' $word
            set -a words $word
        end
    end
    printf '%s\\n' $words
end

function __swapfs_words_match
    __swapfs_words | string replace -a ' ' _ | string join ' ' | string match -qr -- "^$argv[1]\\$"
end

function __swapfs_complete_command
    set -l words (__swapfs_words)
    set -e words[1..2]
    set -l current (commandline -ct)
    complete -C (string join -- ' ' (string escape -- $words) "$current")
end

complete -c swapfs -f
${commands.flatMap(linesOf).join('\n')}
`;
}
