/**
 * Ways in which apps store a ciphertext. `load` is as strict as the pickiest reader of that form,
 * so it throws on a value that was written back in another dialect.
 */
import { strictEqual } from 'node:assert';
import * as zlib from 'node:zlib';

/** Each character of a stored text stands for a byte. */
export interface Codec {
  store(text: string): string;
  load(stored: string): string;
}

export interface Form extends Codec {
  readonly name: string;
  /** `mostly`: whenever the old value shows the app's dialect. */
  readonly rewraps: 'always' | 'mostly' | 'never';
  /** At version 10, if that differs. */
  readonly grows?: 'mostly' | 'never';
  /** It needs `writeMode: Replace` in a file. */
  readonly isCompressed?: boolean;
  readonly isOpaque?: boolean;
}

const bytes = (text: string) => Buffer.from(text, 'latin1');

/** Accepts only what `store` would have written. */
const exact = (store: Codec['store'], load: Codec['load']): Codec => ({
  store,
  load(stored) {
    strictEqual(store(load(stored)), stored);
    return load(stored);
  },
});

/** The first is the innermost. */
const chain = (...codecs: Codec[]): Codec => ({
  store: (text) => codecs.reduce((inner, { store }) => store(inner), text),
  load: (stored) => codecs.reduceRight((outer, { load }) => load(outer), stored),
});

const between = (before: string, after: string) =>
  exact(
    (text) => before + text + after,
    (stored) => stored.slice(before.length, stored.length - after.length),
  );

const radix = (name: BufferEncoding) =>
  exact(
    (text) => bytes(text).toString(name),
    (stored) => Buffer.from(stored, name).toString('latin1'),
  );

const swapping = (pairs: Record<string, string>): Codec => ({
  store: (text) => Array.from(text, (char) => pairs[char] ?? char).join(''),
  load: (stored) =>
    Object.entries(pairs).reduce((text, [char, escape]) => text.replaceAll(escape, char), stored),
});

const lines = (width: number, lineBreak: string): Codec => ({
  store: (text) => text.match(new RegExp(`.{1,${width}}`, 'g'))!.join(lineBreak),
  load: (stored) => stored.replaceAll(lineBreak, ''),
});

const packed = (pack: (input: Buffer) => Buffer, unpack: (input: Buffer) => Buffer): Codec => ({
  store: (text) => pack(bytes(text)).toString('latin1'),
  load: (stored) => unpack(bytes(stored)).toString('latin1'),
});

const wide = (width: number, order: 'little' | 'big', mark = ''): Codec =>
  chain(
    exact(
      (text) =>
        Array.from(text, (char) => char[order === 'big' ? 'padStart' : 'padEnd'](width, '\0')).join(
          '',
        ),
      (stored) => stored.replaceAll('\0', ''),
    ),
    between(mark, ''),
  );

const base64 = radix('base64');
const hex = radix('hex');
const gzip = packed(zlib.gzipSync, zlib.gunzipSync);
const deflate = packed(zlib.deflateSync, zlib.inflateSync);
const rawDeflate = packed(zlib.deflateRawSync, zlib.inflateRawSync);
const percent = exact(encodeURIComponent, decodeURIComponent);
const lowerPercent = exact(
  (text) => encodeURIComponent(text).replace(/%../g, (escape) => escape.toLowerCase()),
  decodeURIComponent,
);
const query = (escaping: Codec): Codec => ({
  store: (text) => `https://shop.example/pay?card=${escaping.store(text)}&step=2`,
  load: (stored) => new URL(stored).searchParams.get('card')!,
});
const json = (pairs = {}): Codec => ({
  store: (text) => `{"id":7,"card":${swapping(pairs).store(JSON.stringify(text))},"paid":true}`,
  load: (stored) => JSON.parse(stored).card,
});
/** Its base64 has both of the digits that differ between the alphabets, at any alignment. */
const document = (indent: number) =>
  between(`${' '.repeat(indent)}<a>>>???</a><b>`, '</b><c>>>???</c>');

const form = (name: string, codecs: Codec[], traits: Partial<Form> = {}): Form => ({
  ...{ name, rewraps: 'always', ...traits },
  ...chain(...codecs),
});
const PADDED = { grows: 'mostly' } as const;
const PACKED = { isCompressed: true } as const;
const NEVER = { rewraps: 'never' } as const;

export const FORMS: readonly Form[] = [
  form('plain', []),
  form('JSON', [json()]),
  form('JSON with \\/', [json({ '/': '\\/' })]),
  form('JSON with \\u002B', [json({ '+': '\\u002B', '=': '\\u003d' })]),
  form('JSON in JSON', [json({ '/': '\\/' }), json({ '/': '\\/' })]),
  form('XML with numbers', [swapping({ '+': '&#43;', '/': '&#x2F;', '=': '&#61;' }), document(0)]),
  form('HTML with names', [swapping({ '+': '&plus;', '/': '&sol;', ':': '&colon;' })]),
  form('Java properties', [swapping({ ':': '\\:', '=': '\\=' }), between('card=', '\n')]),
  form('percent', [percent]),
  form('percent in lower case', [lowerPercent]),
  form('percent twice', [percent, percent]),
  form('percent for every byte', [
    exact((text) => hex.store(text).replace(/../g, '%$&'), decodeURIComponent),
  ]),
  form('a query', [query(percent)]),
  form('a query with only + escaped', [query(swapping({ '+': '%2B' }))]),
  form('JSON in percent', [json({ '/': '\\/' }), percent]),
  form('no padding', [
    exact(
      (text) => text.replaceAll('=', ''),
      (stored) => stored + '='.repeat((4 - (stored.split(':')[2]!.length % 4)) % 4),
    ),
  ]),
  form('wrapped', [lines(20, '\n'), between('', '\nend\n')]),
  form('wrapped in YAML', [lines(32, '\r\n    '), between('card: >\r\n    ', '\r\nid: 7\r\n')]),
  form('wrapped in JSON', [lines(24, '\n'), json()]),
  form('wrapped inside the label', [between('id 7 has the card ', ''), lines(21, '\n')]),
  form('base64', [base64], PADDED),
  form('base64url', [radix('base64url')], PADDED),
  form('base64 in JSON', [base64, json()], PADDED),
  form('base64 in CSV', [base64, between('id,card\n1,', '\n2,none\n')], PADDED),
  form('base64 after a prefix', [base64, between('/cards/', '')], PADDED),
  form('base64 in percent', [base64, percent], PADDED),
  form('base64 twice', [base64, base64], PADDED),
  form('percent in base64', [percent, base64], PADDED),
  ...[0, 1, 2].flatMap((indent) => [
    form(`a document in base64, at ${indent}`, [document(indent), base64], PADDED),
    form(`a document in base64url, at ${indent}`, [document(indent), radix('base64url')], PADDED),
  ]),
  form(
    'MIME',
    [document(60), base64, lines(76, '\r\n'), between('Subject: x\r\n\r\n', '\r\n')],
    PADDED,
  ),
  form(
    'PEM',
    [json(), base64, lines(64, '\n'), between('-----BEGIN CARD-----\n', '\n-----END CARD-----\n')],
    PADDED,
  ),
  form(
    'wrapped base64 in JSON',
    [document(9), base64, lines(60, '\n'), json({ '/': '\\/' })],
    PADDED,
  ),
  form('LDIF', [base64, between('card:: ', ''), lines(40, '\n ')], { grows: 'never' }),
  form('hex', [hex]),
  form('hex in upper case', [
    exact(
      (text) => hex.store(text).toUpperCase(),
      (stored) => hex.load(stored.toLowerCase()),
    ),
  ]),
  form('the hex of a bytea', [hex, between('\\x', '')]),
  form('hex over lines', [json(), hex, lines(60, '\n')]),
  form('UTF-16LE', [json(), wide(2, 'little', '\xff\xfe')]),
  form('UTF-16BE', [wide(2, 'big')]),
  form('UTF-32LE', [wide(4, 'little')]),
  form('UTF-32BE', [json({ '/': '\\/' }), wide(4, 'big', '\0\0\xfe\xff')]),
  form('UTF-16 in base64', [wide(2, 'little'), base64], PADDED),
  form('gzip', [json(), gzip], PACKED),
  form(
    'gzip without compression',
    [packed((input) => zlib.gzipSync(input, { level: 0 }), zlib.gunzipSync)],
    PACKED,
  ),
  form('zlib', [deflate], PACKED),
  form('gzip in hex', [gzip, hex], PACKED),
  form('gzip in base64', [json(), gzip, base64], { ...PACKED, rewraps: 'mostly' }),
  form('base64 in gzip', [base64, gzip], { ...PACKED, ...PADDED }),
  form(
    'a serialized PHP array',
    [
      exact(
        (text) => `a:1:{i:0;s:${text.length}:"${text}";}`,
        (stored) => stored.split('"')[1]!,
      ),
    ],
    { grows: 'never' },
  ),
  form(
    'MessagePack',
    [
      exact(
        (text) => `\x91\xda${String.fromCharCode(text.length >> 8, text.length & 0xff)}${text}`,
        (stored) => stored.slice(4),
      ),
      base64,
    ],
    { rewraps: 'mostly', grows: 'never' },
  ),
  form('the URL alphabet', [swapping({ '+': '-', '/': '_' })], { rewraps: 'mostly' }),
  form('spaces for +', [swapping({ '+': ' ' })], { rewraps: 'mostly' }),
  form('a list of strings', [lines(29, '", "'), between('["', '"]')], NEVER),
  form('quoted-printable', [swapping({ '=': '=3D' }), lines(37, '=\r\n')], NEVER),
  form(
    'a JWT',
    [json(), radix('base64url'), between('eyJhbGciOiJIUzI1NiJ9.', `.${'sIg0'.repeat(10)}`)],
    NEVER,
  ),
  form(
    "a Buffer's JSON",
    [
      {
        store: (text) => JSON.stringify(bytes(text)),
        load: (stored) => Buffer.from(JSON.parse(stored)).toString(),
      },
    ],
    NEVER,
  ),
  form("MySQL's COMPRESS()", [deflate, between('\x39\0\0\0', '')], NEVER),
  form('gzip in two members', [gzip, between(gzip.store(' '), '')], NEVER),
  form('gzip after a header', [gzip, between('CARD\x01', '\x02END')], NEVER),
  form('raw deflate', [between('a'.repeat(99), ''), rawDeflate], NEVER),
  form(
    'Brotli',
    [between('a'.repeat(99), ''), packed(zlib.brotliCompressSync, zlib.brotliDecompressSync)],
    NEVER,
  ),
  form('zip', [rawDeflate, between('PK\x03\x04\x14\0\0\0\x08\0', 'PK\x05\x06')], {
    ...NEVER,
    isOpaque: true,
  }),
];

export const formNamed = (name: string) => FORMS.find((each) => each.name === name)!;
