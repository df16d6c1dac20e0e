/** Text that parsers get wrong. */
import fc from 'fast-check';
import { LENGTH, SEED } from '../settings.js';

export const runs = (count: number) => ({ seed: SEED, numRuns: count * LENGTH });

export const AWKWARD = [
  ...[
    '',
    ' ',
    '\n',
    '\0',
    '\ud800',
    '\ufeff',
    'é',
    'İ',
    'ß',
    '😀',
    '\u202e',
    '\\',
    '"',
    '%',
    '%00',
  ],
  ...[
    '__proto__',
    'constructor',
    'toString',
    'length',
    'null',
    '*',
    '+',
    '.',
    '..',
    '/',
    'a/',
    ',',
  ],
  ...['0', '-1', '1e400', '1.5', '0x10', '9007199254740993', '{{', '}}', '${', '$&', '(', '[', '='],
];

export const anyText = fc.oneof(
  fc.string({ unit: fc.constantFrom(...AWKWARD), maxLength: 4 }),
  fc.string({ unit: 'binary', maxLength: 12 }),
);

/** One of the samples, with a few pieces cut, repeated, or taken from the others. */
export function damaged(samples: string[]) {
  const pieces = [...new Set(samples.flatMap((sample) => sample.match(/\w+|[^]/g) ?? []))];
  const edit = fc.record({
    at: fc.nat(),
    length: fc.nat(6),
    copies: fc.constantFrom(0, 0, 1, 1, 2, 50),
    insert: fc.oneof(fc.constant(''), fc.constantFrom(...pieces), anyText),
  });
  return fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 3 }))
    .map(([sample, edits]) =>
      edits.reduce((text, { at, length, copies, insert }) => {
        const start = at % (text.length + 1);
        const middle = text.slice(start, start + length).repeat(copies);
        return text.slice(0, start) + middle + insert + text.slice(start + length);
      }, sample),
    );
}

/** One of the samples, with a piece repeated up to `size`: the input that finds quadratic work. */
export function swollen(samples: string[], size: number) {
  return fc
    .tuple(damaged(samples), fc.noBias(fc.nat()), fc.integer({ min: 1, max: 24 }))
    .map(([text, at, length]) => {
      const start = at % (text.length + 1);
      const piece = text.slice(start, start + length) || ' ';
      const copies = Math.max(
        Math.floor((size - Buffer.byteLength(text)) / Buffer.byteLength(piece)),
        0,
      );
      return { before: text.slice(0, start), piece, copies, after: text.slice(start) };
    });
}
