import fc from 'fast-check';
import { expect, test } from 'vitest';
import { bytesOf, escapeName, printable, printableJson, unescapeName } from '../../src/base/escape.js';
import { Log } from '../../src/base/log.js';
import { parseCtl } from '../../src/control/ctl-parser.js';
import { ReportWriter } from '../../src/control/report-writer.js';
import { codeThrownBy } from '../support/memory.js';

const ctl = (text) => parseCtl(Buffer.from(text));

test('names are escaped as in /proc/mounts, and readable text stays readable', () => {
  expect(escapeName(bytesOf('a b\tc\nd\\é\x1b[2J\u009b\u202e'))).toBe(
    'a\\040b\\011c\\012d\\134é\\033[2J\\302\\233\\342\\200\\256',
  );
  expect(escapeName(`${bytesOf('é')}\xff\xc3`)).toBe('é\\377\\303');
});

test('any bytes escape to one harmless column, and back', () => {
  const name = fc.oneof(
    fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('latin1')),
    fc.string({ unit: 'binary' }).map(bytesOf),
  );
  fc.assert(
    fc.property(name, (raw) => {
      expect(escapeName(raw)).not.toMatch(/[\s\p{C}]/u);
      expect(unescapeName(bytesOf(escapeName(raw)))).toBe(raw);
    }),
    { numRuns: 1000 },
  );
});

test('messages and JSON carry no control characters', () => {
  expect(printable('a b\n\x1b\x9b')).toBe('a b\\012\\033\\302\\233');
  expect(printableJson('\x9b\u202e\u{e0001}')).toBe('"\\u009b\\u202e\\udb40\\udc01"');
});

test('ctl takes one command a line, with the rest of the line as its argument', () => {
  expect(ctl(' drop  a b\\012à \r\n\nreclaim\nmemory 1M\nswapon --force /dev/x:pri=2\nswapoff /a b')).toEqual([
    { verb: 'drop', path: bytesOf('a b\nà') },
    { verb: 'reclaim' },
    { verb: 'memory', limitPages: 256 },
    { verb: 'swapon', spec: { path: '/dev/x', priority: 2 }, force: true },
    { verb: 'swapoff', path: '/a b' },
  ]);
});

test.each(['bogus', 'reclaim now', 'memory', 'memory lots', 'swapon relative:1M', 'swapoff', 'drop\nbogus'])(
  'ctl refuses %j',
  (text) => expect(codeThrownBy(() => ctl(text))).toBe('EINVAL'),
);

test('any bytes are ctl commands or a clear refusal', () => {
  const words = fc.constantFrom(
    'drop',
    'pageout',
    'memory',
    'swapon',
    'swapoff',
    '--force',
    ' ',
    ' ',
    '\n',
    '/',
    ':',
    '1M',
    '\\000',
    '\\',
    '%',
  );
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array(), fc.string({ unit: words })), (input) => {
      expect([undefined, 'EINVAL']).toContain(codeThrownBy(() => ctl(input)));
    }),
    { numRuns: 3000 },
  );
  expect(codeThrownBy(() => ctl(`drop ${'x'.repeat(16384)}`))).toBe('E2BIG');
});

test('a report that is too long is cut at a line, and says so', () => {
  const endless = (report) => {
    for (;;) report.line('123456789');
  };
  const text = ReportWriter.render(endless, 1024).toString();
  expect(text.length).toBeLessThanOrEqual(1024);
  expect(text).toMatch(/^(123456789\n)+# cut: this report is longer than 1K\n$/);
});

test('the log drops a flood of messages, and says so', () => {
  const lines = [];
  const log = new Log((line) => lines.push(line));
  for (let index = 0; index < 1000; index++) log.write('again');
  expect([lines.length, lines.at(-1)]).toEqual([100, expect.stringContaining('dropped')]);
});
