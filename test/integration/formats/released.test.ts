/** What a release stored must open, whole, in every later one. */
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../../common/duration.js';
import { parseJson } from '../../../common/json.js';
import { createLogger } from '../../../common/logger.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore, type StoreOptions } from '../../../operator/engine/storage/open.js';
import { startEtcd } from '../../support/etcd.js';
import { temporaryFolder } from '../../support/process.js';
import { answerIn, type Fixture, reviewer } from './fixture.js';

const inRepository = (path: string) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const FIXTURES = readdirSync(inRepository('test/fixtures')).filter((name) =>
  name.startsWith('format-'),
);
const read = (name: string, file: string) =>
  readFileSync(inRepository(`test/fixtures/${name}/${file}`));
const fixtureOf = (name: string): Fixture => JSON.parse(read(name, 'store.json').toString());

async function expectWhole(
  fixture: Fixture,
  storage: StoreOptions,
  entries: Fixture['entries'] = {},
) {
  const complaints: string[] = [];
  const logger = createLogger('warn', { write: (line) => void complaints.push(line) });
  const store = await openStore(storage, logger);
  const writes = Object.entries(entries).map(([key, text]) => ({
    key,
    value: Buffer.from(text, 'base64'),
  }));
  while (writes.length > 0) await store.commit([], writes.splice(0, 100));

  let { now } = fixture;
  const autoSeal = keySeal(Buffer.from(fixture.sealKey, 'hex'));
  const engine = await Engine.start({
    store,
    logger,
    autoSeal,
    clock: () => now,
    tokenReviewer: reviewer,
  });
  try {
    const call = (path: string, data = {}) =>
      engine.handle({ operation: 'write', namespace: '', path, data, token: fixture.rootToken });
    await call('sys/seal');
    expect((await engine.status()).sealed).toBe(true);
    for (const key of fixture.recoveryShares.slice(1)) await call('sys/unseal', { key });

    await engine.runDueJobs();
    for (const { status, answer, ...request } of fixture.probes) {
      const response = await engine.handle(request);
      // A later release may add members.
      const actual = {
        status: response.status,
        answer: answerIn(response.body),
      };
      expect(actual, request.path).toMatchObject({ status, answer: parseJson(answer) });
    }
    now += 40 * DAY;
    await engine.runDueJobs();
    const due = await store.range(
      { prefix: 'data/jobs/', before: `data/jobs/00${now}` },
      { limit: 1 },
    );
    expect([due, complaints]).toEqual([[], []]);
  } finally {
    await engine.close();
    await store.close();
  }
}

describe.each(FIXTURES)('%s', (name) => {
  test('opens on etcd', async () => {
    const etcd = await startEtcd();
    onTestFinished(() => etcd.stop());
    const fixture = fixtureOf(name);
    await expectWhole(
      fixture,
      { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } },
      fixture.entries,
    );
  });

  test('opens as a data folder', async () => {
    const dataDir = temporaryFolder();
    onTestFinished(() => rmSync(dataDir, { recursive: true }));
    writeFileSync(join(dataDir, 'keyturn.mdb'), gunzipSync(read(name, 'keyturn.mdb.gz')));
    await expectWhole(fixtureOf(name), { dataDir });
  });
});

test('every table in the source has a record in a fixture', () => {
  const keys = FIXTURES.flatMap((name) => Object.keys(fixtureOf(name).entries));
  const engine = inRepository('operator/engine');
  const prefixes = readdirSync(engine, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(join(engine, file), 'utf8'))
    .flatMap((source) => [
      ...source.matchAll(/defineTable<(?:[^;]|; readonly)*?prefix: '([^']+)'/g),
    ])
    .map(([, prefix]) => prefix);
  expect(prefixes).toContain('tokens/');
  expect(prefixes.filter((prefix) => !keys.some((key) => key.includes(`/${prefix}`)))).toEqual([]);
});
