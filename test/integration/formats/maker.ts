/**
 * Writes a store for later releases to open. Each file in makers/ fills one:
 *
 *   npx tsx test/integration/formats/makers/<area>.ts test/fixtures/format-<n>-<area>
 *
 * A released fixture is never made again. A release that changes a format adds one beside it.
 */
import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ApiClient } from '../../../common/api/client.js';
import { stringifyJson } from '../../../common/json.js';
import { createLogger } from '../../../common/logger.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { temporaryFolder } from '../../support/process.js';
import { answerIn, CLOCK, type Fixture, type Probe, reviewer } from './fixture.js';

export interface FixtureBuilder {
  readonly engine: Engine;
  readonly clock: { now: number };
  readonly rootToken: string;
  readonly root: ApiClient;
  /** In the namespace `shop/main`, as `probe` and `write` are. */
  readonly shop: ApiClient;
  /** Requests whose answers a later release must still give. They are sent last. */
  readonly probes: Omit<Probe, 'status' | 'answer'>[];
  readonly probe: (operation: Probe['operation'], path: string, data?: any, token?: string) => void;
  readonly write: (path: string, data?: any, client?: ApiClient) => Promise<any>;
}

export async function makeFixture(fill: (builder: FixtureBuilder) => Promise<void>): Promise<void> {
  const [output] = process.argv.slice(2);
  mkdirSync(output!);
  const logger = createLogger('silent');
  const dataDir = temporaryFolder();
  const store = await openStore({ dataDir }, logger);
  const sealKey = randomBytes(32);
  const clock = { now: CLOCK };
  const options = { store, logger, clock: () => clock.now, tokenReviewer: reviewer };
  const outbound = { allowLoopback: true };
  const engine = await Engine.start({ ...options, outbound, autoSeal: keySeal(sealKey) });
  const { rootToken, shares } = await engine.initialize({ shares: 3, threshold: 2 });
  const root = new ApiClient(engine.handle, { token: rootToken });
  const shop = root.with({ namespace: 'shop/main' });
  await root.write('sys/namespaces/shop');
  await root.write('shop/sys/namespaces/main', { custom_metadata: { team: 'shop' } });

  const probes: FixtureBuilder['probes'] = [];
  await fill({
    ...{ engine, clock, rootToken, root, shop, probes },
    probe: (operation, path, data = {}, token = rootToken) =>
      void probes.push({ operation, namespace: 'shop/main', path, data, token }),
    write: (path, data = {}, client = shop) => client.write(path, data),
  });

  const answered: Probe[] = [];
  const entriesWithWorkLeft = await store.range({ prefix: '' }, { limit: 10_000 });
  // Before the probes, since one may use something up.
  const folder = gzipSync(readFileSync(join(dataDir, 'keyturn.mdb')));
  for (const request of probes) {
    const { status, body } = await engine.handle(request);
    answered.push({ ...request, status, answer: stringifyJson(answerIn(body)) });
  }
  const usage = (await store.range({ prefix: '' }, { limit: 10_000 })).filter(({ key }) =>
    key.includes('/usage/'),
  );

  await engine.close();
  await store.close();
  const fixture: Fixture = {
    sealKey: sealKey.toString('hex'),
    recoveryShares: shares,
    rootToken,
    now: clock.now,
    probes: answered,
    entries: Object.fromEntries(
      [...entriesWithWorkLeft, ...usage].map(({ key, value }) => [key, value.toString('base64')]),
    ),
  };
  writeFileSync(join(output!, 'store.json'), `${JSON.stringify(fixture, undefined, 1)}\n`);
  writeFileSync(join(output!, 'keyturn.mdb.gz'), folder);
  rmSync(dataDir, { recursive: true });
}
