import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parseLines } from 'dot-properties';
import fc from 'fast-check';
import { load } from 'js-yaml';
import { afterAll, expect, test } from 'vitest';
import type { Format } from '../../../common/annotations/files.js';
import { parseJson } from '../../../common/json.js';
import { contentOf } from '../../../sidecar/render/formats.js';
import { publish } from '../../../sidecar/render/publish.js';
import { temporaryFolder } from '../../support/process.js';

const dir = temporaryFolder();
afterAll(() => fs.rmSync(dir, { recursive: true }));

const AWKWARD = [
  ...['', ' ', '  x ', "'", '"', "'\\''", '\\', 'a\\', '\\n', '\\u0041', '\n', 'a\r\nb\n', '\t\f'],
  ...['$HOME ${x} $(id) `id`', '#x', '!x', 'a: b', 'a=b', '- a', '*a', 'no', 'null', '~', '1e3'],
  ...['010', '2030-01-01', 'é€😀', '\x7f\x85\u2028\ufeff\uffff', '<<', '__proto__'],
];
const texts = [...AWKWARD, ...fc.sample(fc.string({ unit: 'binary' }), { seed: 1, numRuns: 200 })];
const byName = Object.fromEntries(texts.map((text, at) => [`k${at}`, text.replaceAll('\0', '')]));
const byText = Object.fromEntries(texts.map((text) => [text, text]));

const contents = (format: Format, data: any) => contentOf({ file: '', path: '', format }, data);
async function render(format: Format, data: any) {
  await publish(dir, format, contents(format, data));
  return join(dir, format);
}
const output = (command: string, ...args: string[]) =>
  execFileSync(command, args, { encoding: 'utf8' });

test('json and yaml read back the same', async () => {
  const data = { ...byText, nested: { a: [1, 1e21, true, null, { 'b c': 'no' }], empty: {} } };
  expect(JSON.parse(fs.readFileSync(await render('json', data), 'utf8'))).toEqual(data);
  expect(load(fs.readFileSync(await render('yaml', data), 'utf8'))).toEqual(data);
  expect(load(contents('yaml', {}) as string)).toEqual({});
});

test('numbers keep their digits in every format', () => {
  const data = parseJson('{"n": 9007199254740993}');
  for (const format of ['json', 'yaml', 'env', 'properties'] as const) {
    expect(contents(format, data)).toContain('9007199254740993');
  }
});

test.each(['sh', 'bash'])('env reads back the same in %s', async (shell) => {
  const script = 'set -a; . "$1"; exec "$2" -p "JSON.stringify(process.env)"';
  const seen = output(shell, '-c', script, '-', await render('env', byName), process.execPath);
  expect(JSON.parse(seen)).toMatchObject(byName);
});

test('properties read back the same', async () => {
  const text = fs.readFileSync(await render('properties', byText), 'latin1');
  expect(Object.fromEntries(parseLines(text) as string[][])).toEqual(byText);
});

test('files change together, lose a removed key, and leave little behind', async () => {
  const read = (path: string) =>
    Object.fromEntries(
      fs.readdirSync(path).map((name) => [name, fs.readFileSync(join(path, name), 'utf8')]),
    );
  const path = await render('files', byName);
  expect(read(path)).toEqual(byName);
  const first = fs.realpathSync(path);
  await render('files', { a: '1' });
  expect([read(first), read(path)]).toEqual([byName, { a: '1' }]);
  await render('files', { a: '2' });
  expect(fs.readdirSync(dir).filter((name) => name.startsWith('..files'))).toHaveLength(2);
});

test('a file that would not change is not replaced', async () => {
  const { ino } = fs.statSync(await render('json', { a: '1', b: '2' }));
  expect(fs.statSync(await render('json', { b: '2', a: '1' })).ino).toBe(ino);
});

test.each([
  ['env', { 'a-b': 'hunter2' }, 'key "a-b" cannot be the name of an environment variable'],
  ['env', { a: 'hunter2\0' }, 'key a holds a NUL'],
  ['files', { '../a': 'hunter2' }, 'key "../a" cannot be the name of a file'],
  ['files', { '..': 'hunter2' }, 'cannot be the name of a file'],
] as const)('%s refuses %j by its key', (format, data, message) => {
  expect(() => contents(format, data)).toThrow(message);
  expect(() => contents(format, data)).not.toThrow('hunter2');
});
