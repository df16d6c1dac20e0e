import { execFileSync } from 'node:child_process';
import { text } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cell, csvLines } from '../../../operator/engine/system/activity/csv.js';

const READ = `import csv, io, json, sys
lines = io.StringIO(sys.stdin.buffer.read().decode(), newline="")
print(json.dumps(list(csv.reader(lines, delimiter=sys.argv[1]))))`;

/** As Python's own reader has it. */
const parse = (input: string, delimiter = ','): string[][] =>
  JSON.parse(
    execFileSync('python3', ['-c', READ, delimiter], { input, maxBuffer: 2 ** 26 }).toString(),
  );

const FIXED = {
  ...{ entity_name: '', entity_alias_name: '', client_id: 'id', client_type: 'entity' },
  ...{ local_entity_alias: false, namespace_id: 'root', namespace_path: '', mount_accessor: '' },
  ...{ mount_path: '', mount_type: '', timestamp: 1 },
  ...{ client_first_used_time: '', token_creation_time: '' },
};
const csvOf = (...rows: object[]) =>
  text(
    csvLines(async function* () {
      for (const row of rows) yield [{ ...FIXED, ...row }];
    }),
  );

test.each(['=A1', '+1', '-1', '@SUM(1)', '\t=1', '\r=1', ' =1', '＝1', '\u200b=1', '"=1'])(
  '%j is marked as text',
  (hostile) => expect(cell(hostile)).toMatch(/^"?'/),
);

test.each(['ada', 'a-b', 'a=b', 'a@example.com', 'é😀'])('%j stays as it is', (plain) =>
  expect(cell(plain)).toBe(plain),
);

test('no text begins a cell with a formula, at whichever character a line is split', async () => {
  const unit = fc.constantFrom(...'=+-@,;"\t\r\n a');
  const texts = fc.sample(fc.string({ unit, minLength: 1, maxLength: 6 }), {
    numRuns: 900,
    seed: 1,
  });
  const csv = await csvOf(...texts.map((t) => ({ entity_name: t, entity_metadata: { [t]: t } })));
  for (const delimiter of ',;\t') {
    expect(
      parse(csv, delimiter)
        .flat()
        .filter((cell) => /^\s*[=+\-@]/.test(cell)),
    ).toEqual([]);
  }
  const [header, ...lines] = parse(csv);
  expect(lines.map(([name]) => name!.replaceAll("'", ''))).toEqual(texts);
  expect(lines.filter((line) => line.length !== header!.length)).toEqual([]);
});

test('columns are in the order of their numbers, and rows leave out what they lack', async () => {
  const policies = Array.from({ length: 11 }, (_, index) => `p${index}`);
  const lines = parse(await csvOf({ policies: ['a'], entity_metadata: {} }, { policies }));
  expect(lines.map((line) => line.slice(Object.keys(FIXED).length))).toEqual([
    policies.map((_, index) => `policies.${index}`),
    ['a', ...Array(10).fill('')],
    policies,
  ]);
});

test('members beyond the limit of columns are kept together in the last', async () => {
  const many = Object.fromEntries(Array.from({ length: 1001 }, (_, key) => [`k${key}`, 'v']));
  const [header, first, second] = parse(await csvOf({ entity_metadata: many }, {}));
  expect([header!.length, header!.at(-1)]).toEqual([
    Object.keys(FIXED).length + 1001,
    'other_fields',
  ]);
  expect([first!.at(-1), second!.at(-1)]).toEqual(['{"entity_metadata.k1000":"v"}', '']);
});
