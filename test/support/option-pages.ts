/** The option lists of the reference page and the man page, made from the table of options. */
import { SETTINGS } from '../../src/options/settings.js';

const capitalize = (text) => text[0].toUpperCase() + text.slice(1);

const ROWS = SETTINGS.filter(({ isListed }) => isListed).map(
  ({ key, placeholder, choices, help, details, byDefault }) => ({
    key,
    value: choices?.join('|') ?? placeholder,
    meaning: capitalize(details ? `${help}. ${details}` : help),
    byDefault,
  }),
);

export function markdownTable() {
  const rows = ROWS.map(({ key, value, meaning, byDefault }) => {
    const cells = [`\`--${key}${value ? ` ${value}` : ''}\``, meaning, byDefault ?? 'off'];
    return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  });
  return ['| Option | Meaning | Default |', '| --- | --- | --- |', ...rows].join('\n');
}

export function manualEntries() {
  const roff = (text) => text.replaceAll('-', '\\-').replace(/`(.*?)`/g, '\\fB$1\\fR');
  return ROWS.flatMap(({ key, value, meaning, byDefault }) => [
    '.TP',
    roff(`\`--${key}\`${value ? ` \\fI${value}\\fR` : ''}`),
    roff(`${meaning}.`),
    ...(byDefault ? [roff(`Default: ${byDefault}.`)] : []),
  ]).join('\n');
}
