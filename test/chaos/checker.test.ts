import { expect, test } from 'vitest';
import { type Answer, check, type Request } from './history/history.js';

type Row = [Request, Answer?];
const write = (value: number, version?: number): Row => [
  { kind: 'write', value },
  version ? { version } : undefined,
];
const read = (value: number, version: number): Row => [{ kind: 'read' }, { value, version }];
const create = (uses: number): Row => [{ kind: 'create', value: uses }, {}];
const used: Row = [{ kind: 'use' }, {}];
const denied: Row = [{ kind: 'use' }, { refused: true }];
const retired: Row[] = [
  [{ kind: 'rotate' }, { version: 2, value: 1 }],
  [
    { kind: 'retire', version: 2 },
    { version: 2, value: 2 },
  ],
];

const LEGAL: Record<string, Row[]> = {
  'secret-unknown write that never lands': [write(7), read(0, 0)],
  'secret-unknown write that lands late': [write(7), write(8, 1), read(8, 1), read(7, 2)],
  'token-unknown use': [create(2), [{ kind: 'use' }], used, denied],
  'key-retired version refused': [...retired, [{ kind: 'decrypt', version: 1 }, { refused: true }]],
};

const ILLEGAL: Record<string, Row[]> = {
  'secret-lost write': [write(7, 1), read(0, 0)],
  'secret-stale read': [write(7, 1), write(8, 2), read(7, 1)],
  'secret-unknown write applied twice': [write(7), read(7, 2)],
  'secret-unknown write seen and then gone': [write(7), read(7, 1), read(0, 0)],
  'secret-two winners': [write(7, 1), [{ kind: 'cas', version: 0, value: 8 }, { version: 2 }]],
  'key-retired version accepted': [...retired, [{ kind: 'decrypt', version: 1 }, {}]],
  'key-wrong plaintext': [[{ kind: 'decrypt', version: 1, value: 7 }, { value: 8 }]],
  'token-revoked and accepted': [create(0), [{ kind: 'revoke' }, {}], used],
  'token-one use too many': [create(1), used, used],
  'token-use spent twice': [create(2), used, denied],
};

test('the models tell what may happen from what must not', async () => {
  const operations = Object.entries({ ...LEGAL, ...ILLEGAL }).flatMap(([object, rows]) =>
    rows.map(([request, answer], at) => {
      return { object, replica: 0, request, answer, call: 2 * at, return: answer && 2 * at + 1 };
    }),
  );
  const { illegal } = await check(operations, { expectIllegal: true });
  expect(illegal).toEqual(Object.keys(ILLEGAL).sort());
});
