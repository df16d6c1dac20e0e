import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Rewrapper } from '../../../sidecar/rewrap/rewrapper.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { FORMS, formNamed } from '../../support/forms.js';
import { transitOf } from '../../support/operator.js';
import { versionOf } from './support.js';

/** Of every length modulo three, and from one line to several. */
const PLAINTEXTS = Array.from({ length: 12 }, (_, at) => 'p'.repeat(at * 4 + 1));

let engine: TestEngine;
let transit: ReturnType<typeof transitOf>;
/** Of version 8. The key is at version 10. */
let old: string[];
let foreign: string[];

beforeAll(async () => {
  engine = await startEngine();
  transit = transitOf(engine.client);
  await engine.client.write('sys/mounts/transit', { type: 'transit' });
  const rotate = async (key: string, times: number) => {
    for (let turn = 0; turn < times; turn++)
      await engine.client.write(`transit/keys/${key}/rotate`);
  };
  for (const key of ['ours', 'other']) {
    await engine.client.write(`transit/keys/${key}`);
    await rotate(key, 7);
  }
  old = await transit.encrypt('ours', PLAINTEXTS);
  foreign = await transit.encrypt('other', PLAINTEXTS);
  await rotate('ours', 2);
});
afterAll(() => engine.close());

async function rewrap(texts: string[], options: any = {}) {
  const {
    version = 9,
    otherKeys = [],
    ignoreUnreadable = false,
    file,
    client = engine.client,
  } = options;
  const target = { name: 'target', ignoreUnreadable };
  const rewrapper = new Rewrapper(client, { key: 'ours', otherKeys, version, target });
  const results = await rewrapper.rewrap(texts.map((text) => ({ text, parts: ['part'], file })));
  return results.map(([, result]) => result);
}
const gzip = (text: string | Buffer) => gzipSync(text).toString('latin1');
const base64 = (text: string) => Buffer.from(text, 'latin1').toString('base64');

describe.each(FORMS)('$name', (form) => {
  const stored = () => old.map((ciphertext) => form.store(ciphertext));

  test.each([9, 10])('is rewrapped to version %i in the same form, or fails', async (version) => {
    const results = await rewrap(stored(), { version, ignoreUnreadable: !form.isOpaque });
    const loaded = results.map(({ text }) => form.load(text));
    expect(await transit.decrypt('ours', loaded)).toEqual(PLAINTEXTS);
    for (const [at, { problem, counts }] of results.entries()) {
      expect(versionOf(loaded[at]), problem).toBe(problem ? 8 : version);
      expect(counts).toMatchObject({ rewrapped: problem ? 0 : 1, skipped: 0 });
    }
    const problems = results.flatMap(({ problem }) => problem ?? []);
    const expected = (version === 10 && form.grows) || form.rewraps;
    if (expected === 'always') expect(problems).toEqual([]);
    if (expected === 'never') expect(problems).toHaveLength(old.length);
  });

  test('keeps its length in place, or fails', async () => {
    const results = await rewrap(stored(), { file: { writeMode: 'InPlace' } });
    expect(results.map(({ text }) => text.length)).toEqual(stored().map(({ length }) => length));
    const loaded = results.map(({ text }) => form.load(text));
    expect(await transit.decrypt('ours', loaded)).toEqual(PLAINTEXTS);
    expect(loaded.map(versionOf)).toEqual(results.map(({ problem }) => (problem ? 8 : 9)));
  });

  if (form.isOpaque) return;
  test("is found and left alone when it is current, or another key's", async () => {
    const counts = { found: 1, rewrapped: 0, skipped: 0, oldest: 8, foundIn: ['part'] };
    expect(await rewrap(stored(), { version: 8 })).toEqual(
      stored().map((text) => ({ text, counts })),
    );
    const theirs = foreign.map((ciphertext) => form.store(ciphertext));
    expect(await rewrap(theirs, { otherKeys: ['other'] })).toEqual(
      theirs.map((text) => ({ text, counts: { found: 1, rewrapped: 0, skipped: 1 } })),
    );
  });
});

test('many forms in one text are all rewrapped', async () => {
  const names = ['plain', 'percent', 'base64', 'hex', 'JSON with \\/', 'base64url', 'a query'];
  const forms = old.flatMap(() => names.map(formNamed));
  const text = forms.map((form, at) => `${at}: ${form.store(old[at % old.length]!)}`).join('\n');
  const [result] = await rewrap([text]);
  expect([result!.problem, result!.counts.rewrapped]).toEqual([undefined, forms.length]);
  const loaded = result!.text.split('\n').map((line, at) => forms[at]!.load(line.split(': ')[1]!));
  expect(await transit.decrypt('ours', loaded)).toEqual(
    forms.map((_, at) => PLAINTEXTS[at % old.length]),
  );
});

test.each(['base64', 'base64url', 'hex'])('a %s value on each line stays on it', async (name) => {
  const form = formNamed(name);
  const [result] = await rewrap([['card', ...old.map((each) => form.store(each))].join('\n')]);
  expect([result!.problem, result!.counts.rewrapped]).toEqual([undefined, old.length]);
  const [, ...lines] = result!.text.split('\n');
  expect(
    await transit.decrypt(
      'ours',
      lines.map((line) => form.load(line)),
    ),
  ).toEqual(PLAINTEXTS);
});

test.each([',', '\t', ': ', '='])(
  'a line that begins with a name and %j is a new record',
  async (mark) => {
    const form = formNamed('the hex of a bytea');
    const text = old.map((each, at) => `${at}${mark}${form.store(each)}\n`).join('');
    const [result] = await rewrap([text], { version: 10 });
    const loaded = result!.text.match(/\\x.*/g)!.map((stored) => form.load(stored));
    expect([result!.problem, loaded.map(versionOf)]).toEqual([undefined, old.map(() => 10)]);
  },
);

test('ciphertexts with nothing between them are told apart', async () => {
  const [result] = await rewrap([old.join('')]);
  expect(await transit.decrypt('ours', result!.text.split(/(?=vault:)/))).toEqual(PLAINTEXTS);
  expect(result!.counts.rewrapped).toBe(old.length);
});

test('where only + is escaped, a ciphertext that had none gets none', async () => {
  const all = await transit.encrypt('ours', Array(60).fill('p'));
  await engine.client.write('transit/keys/ours/rotate');
  const results = await rewrap(
    all.map((each) => each.replaceAll('+', '%2B')),
    { version: 11 },
  );
  const loaded = results.map(({ text }) => new URLSearchParams(`a=${text}`).get('a')!);
  expect(loaded.map(versionOf)).toEqual(all.map(() => 11));
  expect(await transit.decrypt('ours', loaded)).toEqual(all.map(() => 'p'));
});

test('ignoreUnreadable skips the ciphertexts of another key in ordinary surroundings', async () => {
  const names = ['JSON', 'a query', 'base64 in JSON', 'gzip', 'UTF-16LE'];
  const texts = foreign.flatMap((each) => names.map((name) => formNamed(name).store(each)));
  texts.push(`${foreign.join('\n')}\n`, foreign.join(), `${foreign[1]} was sent to the bank.`);
  const results = await rewrap(texts, { ignoreUnreadable: true });
  expect(results.flatMap(({ problem }) => problem ?? [])).toEqual([]);
});

test.each(['","rest":"', '<wbr>', '\xc2\xad', '\\q', ' ', '\n# ', '" +\n  "', '%u'])(
  'ignoreUnreadable does not skip one of ours that %j cuts',
  async (gap) => {
    // What comes before the gap is well formed, and fails only authentication.
    const texts = old.slice(6).map((each) => each.slice(0, 49) + gap + each.slice(49));
    for (const { counts, problem } of await rewrap(texts, { ignoreUnreadable: true })) {
      expect([counts.skipped, problem]).toEqual([0, expect.stringContaining('version 8')]);
    }
  },
);

test.each([
  ['a zip archive', 'PK\x03\x04'],
  ['zstd data', '(\xb5/\xfd'],
  ['xz data', '\xfd7zXZ\0'],
  ['bzip2 data', 'BZh91AY&SY\x80'],
  ['LZ4 data', '\x04"M\x18'],
  ['Snappy data', '\xff\x06\0\0sNaPpY'],
  ['a Parquet file', 'PAR1\x15\x04'],
])('%s fails until its risk is accepted', async (what, magic) => {
  const data = magic + '\xa7'.repeat(60);
  const texts = [data, base64(data), gzip(Buffer.from(data, 'latin1'))];
  expect((await rewrap(texts)).map(({ problem }) => problem)).toEqual(
    ['', ' in base64', ' in gzip'].map((place) =>
      expect.stringMatching(`^${what}${place}, which .* ignoreUnreadable: true$`),
    ),
  );
  const counts = { found: 0, rewrapped: 0, skipped: 1 };
  expect(await rewrap(texts, { ignoreUnreadable: true })).toEqual(
    texts.map((text) => ({ text, counts })),
  );
});

test('an archive that shows an old ciphertext fails even so, and keeps its checksums', async () => {
  const text = `PK\x03\x04\x0a\0${old[0]}\0`;
  expect(await rewrap([text], { ignoreUnreadable: true })).toMatchObject([
    { text, problem: expect.stringContaining('version 8: it is in a zip archive') },
  ]);
});

test('gzip data that is cut short, damaged or too large fails', async () => {
  const whole = gzip(old.join('\n'));
  const bomb = gzip(Buffer.alloc(16 * 2 ** 20 + 1));
  const texts = [whole.slice(0, -99), `${whole.slice(0, 10)}\xff\xff\xff`, bomb];
  expect((await rewrap(texts)).map(({ problem }) => problem)).toEqual(
    ['unfinished gzip', 'damaged gzip', 'larger than 16 MiB'].map((cause) =>
      expect.stringContaining(cause),
    ),
  );
  const results = await rewrap(texts, { ignoreUnreadable: true });
  expect(results.map(({ problem }) => problem !== undefined)).toEqual([true, false, true]);
  expect(results.map(({ text }) => text)).toEqual(texts);
});

test('ordinary data raises no alarm', async () => {
  const noise = (seed: number) =>
    createHash('shake128', { outputLength: 40 + (seed % 400) })
      .update(`${seed}`)
      .digest();
  const texts = [
    ...Array.from({ length: 1500 }, (_, at) =>
      noise(at).toString((['latin1', 'base64', 'hex'] as const)[at % 3]),
    ),
    ...[
      'PK is a key',
      'BZh',
      'ORC\nELF',
      'x^2 + y^2',
      '100% of the vault: v1 & more',
      randomUUID(),
    ],
    ...[
      '-'.repeat(500),
      '\n'.repeat(500),
      '\\'.repeat(500),
      'A'.repeat(500),
      '%25'.repeat(500),
      '',
    ],
    ...[gzip('nothing'), base64(gzip('nothing'.repeat(9))), '\x89PNG\r\n\x1a\n\0\0\0\rIHDR'],
  ];
  const counts = { found: 0, rewrapped: 0, skipped: 0 };
  expect(await rewrap(texts)).toEqual(texts.map((text) => ({ text, counts })));
});

test('a piece of 16 MiB goes to the engine in bounded calls, and passes take turns', async () => {
  const plaintext = randomBytes(6 * 2 ** 20 - 30).toString('hex');
  const huge = (
    await engine.client.write<any>('transit/encrypt/ours', {
      plaintext: base64(plaintext),
      key_version: 8,
    })
  ).data.ciphertext;
  const calls: number[] = [];
  let running = 0;
  const client = {
    async send(operation: any, path: string, data: any) {
      expect(++running).toBe(1);
      calls.push(data.batch_input.length);
      return engine.client.send(operation, path, data).finally(() => running--);
    },
  };
  const texts = [huge, Array(2500).fill(old[0]).join()];
  const [one, many] = (await Promise.all(texts.map((text) => rewrap([text], { client })))).flat();
  expect(calls).toEqual([1, 1000, 1000, 500]);
  expect([one!.counts.rewrapped, many!.counts.rewrapped]).toEqual([1, 2500]);
  expect((await transit.decrypt('ours', [one!.text]))[0] === plaintext).toBe(true);
});
