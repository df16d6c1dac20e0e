/** Set KEYTURN_TEST_SEED to draw the same writes and faults as a run that failed. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { encodeAnnotations } from '../../../common/annotations/index.js';
import { ApiClient } from '../../../common/api/client.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { httpTransport } from '../../../common/api/http.js';
import { MINUTE } from '../../../common/duration.js';
import { sleep } from '../../../common/time.js';
import { DRIVERS, startDatabase } from '../../support/databases.js';
import { startEtcd } from '../../support/etcd.js';
import { podFor, resource, storeFor, transitOf, writeManifests } from '../../support/operator.js';
import { freePort, KEYTURN, start, temporaryFolder } from '../../support/process.js';
import { policyFor, sqlTarget, versionOf } from './support.js';

const SEED = Number(process.env.KEYTURN_TEST_SEED ?? 1);
const ROWS = 100_000;
const ROTATIONS = 3;
const FAULTS = ['sidecar', 'operator', 'connection'] as const;
const OPERATOR = fileURLToPath(new URL('operator.js', import.meta.url));

/** Whole numbers below a bound, from a Lehmer generator. */
function generator(seed: number) {
  let state = (seed * 7919) % 2147483646 || 1;
  return (bound: number) => (state = (state * 48271) % 2147483647) % bound;
}

test.each(DRIVERS)(
  `no row is lost on %s while everything is killed (seed ${SEED})`,
  { timeout: 15 * MINUTE },
  async (driver) => {
    const [db, etcd, port] = await Promise.all([startDatabase(driver), startEtcd(), freePort()]);
    const dir = temporaryFolder();
    const address = `http://127.0.0.1:${port}`;
    const stop = new AbortController();
    const apply = (...objects: object[]) => writeManifests(join(dir, 'manifests'), ...objects);
    const spec = {
      rewrap: [sqlTarget(driver, 't')],
      retire: { keepVersions: 1, quietPeriod: '1s' },
    };
    const url = resource('KvSecret', 'db', {
      path: `db/${driver}`,
      data: { url: { value: db.url } },
    });
    apply(
      storeFor(['orders']),
      resource('TransitKey', 'orders', {}),
      url,
      podFor('a'),
      podFor('b'),
    );
    await db.query('CREATE TABLE t (id BIGINT PRIMARY KEY, secret VARCHAR(200))');
    apply(policyFor('orders', spec));

    const settings = JSON.stringify({ dir, endpoints: etcd.endpoints, port, rootToken: 'root' });
    const startSidecar = (pod: string) => {
      writeFileSync(join(dir, pod), pod);
      return start(process.execPath, [
        ...[KEYTURN, 'sidecar', '--engine', address, '--token-file', join(dir, pod)],
        ...['--pod-namespace', 'shop', '--service-account', 'app', '--listen', '127.0.0.1:0'],
        ...[
          '--secrets-dir',
          dir,
          '--annotations',
          encodeAnnotations(podFor(pod).metadata.annotations),
        ],
      ]);
    };
    const starters = {
      operator: () => start(process.execPath, [OPERATOR, settings]),
      a: () => startSidecar('a'),
      b: () => startSidecar('b'),
    };
    const processes = { operator: starters.operator(), a: starters.a(), b: starters.b() };
    const endpoint = new Endpoint({ address });
    const background: Promise<void>[] = [];
    onTestFinished(async () => {
      stop.abort();
      await Promise.allSettled(background);
      await Promise.all(Object.values(processes).map((child) => child.stop('SIGKILL')));
      endpoint.close();
      await Promise.all([db.stop(), etcd.stop()]);
      rmSync(dir, { recursive: true });
    });

    // The test's own calls outlast the operator's absences. All of them are harmless to repeat.
    const transport = httpTransport(async (request) => {
      for (;;) {
        const response = await endpoint.send(request).catch(() => undefined);
        if (response && response.status < 500) return response;
        stop.signal.throwIfAborted();
        await sleep(100);
      }
    });
    const store = new ApiClient(transport, { token: 'root', namespace: 'shop/main/' });
    const { encrypt, decrypt } = transitOf(store);
    const key = () => store.read<any>('transit/keys/orders');
    const plan = () => store.read<any>('rotation/plans/orders');
    const progress = async () => Object.values<any>((await plan()).progress).flat()[0];
    await processes.operator.until(plan);
    const written = Array.from({ length: ROWS }, (_, id) => `first value of ${id}`);
    await db.insert(
      't',
      (await encrypt('orders', written)).map((secret, id) => [id, secret]),
    );

    let calm = false;
    let failure: unknown;
    const repeat = (step: () => Promise<unknown>) => {
      const loop = async () => {
        while (!calm && !stop.signal.aborted) await step();
      };
      background.push(loop().catch((error) => void (failure ??= error)));
    };

    const pick = generator(SEED);
    let writes = 0;
    repeat(async () => {
      const texts = Array.from({ length: 10 }, () => `write ${++writes}`);
      // Half of the updates aim at the rows that the sidecar is about to write.
      const cursor = Number((await progress())?.cursor?.[1] ?? 0);
      const secrets = await encrypt('orders', texts);
      for (const [at, text] of texts.entries()) {
        const near = Math.min(cursor + pick(10_000), ROWS - 1);
        const id = at === 0 ? written.length : at % 2 ? near : pick(written.length);
        if (id === written.length) await db.insert('t', [[id, secrets[at]]]);
        else await db.query('UPDATE t SET secret = ? WHERE id = ?', [secrets[at], id]);
        written[id] = text;
      }
      await sleep(20);
    });

    // The limit only rises, so a row that is below one read beforehand is below the current one.
    const limitsSeen = new Set<number>();
    const checkVersions = async () => {
      const limit = (await key()).min_decryption_version;
      const prefixes = await db.query('SELECT DISTINCT LEFT(secret, 9) AS prefix FROM t');
      expect(Math.min(...prefixes.map(({ prefix }) => versionOf(prefix)))).toBeGreaterThanOrEqual(
        limit,
      );
      limitsSeen.add(limit);
    };
    repeat(() => checkVersions().then(() => sleep(500)));

    const draw = generator(SEED + 1);
    const done = { sidecar: 0, operator: 0, connection: 0 };
    const restart = async (name: keyof typeof processes) => {
      await processes[name].stop('SIGKILL');
      processes[name] = starters[name]();
    };
    const strike = async (fault: (typeof FAULTS)[number], row: number) => {
      const current = await progress();
      if (current?.state !== 'running' || !(Number(current.cursor?.[1]) >= row)) return false;
      await sleep(draw(200));
      if (fault === 'connection' && (await db.cutConnections()) === 0) return false;
      if (fault !== 'connection') await restart(fault === 'operator' ? fault : current.pod.name);
      done[fault]++;
      return true;
    };

    // Each rotation gets a fault of each kind, in a drawn order and at drawn rows of its passes.
    // A pass can outrun a fault, so the rotations go on until each kind has struck twice.
    let rotations = 0;
    while (rotations < ROTATIONS || Object.values(done).some((count) => count < 2)) {
      apply(policyFor('orders', spec, String(++rotations)));
      const pending = FAULTS.map((fault) => ({ fault, row: draw(ROWS / 2) }));
      pending.sort((a, b) => a.row - b.row);
      // One more may fall on the rotation itself.
      if (draw(2) === 0) await sleep(draw(500)).then(() => restart('operator'));
      while ((await key()).min_decryption_version <= rotations) {
        if (failure) throw failure;
        if (pending[0] && (await strike(pending[0].fault, pending[0].row))) pending.shift();
        await sleep(100, stop.signal);
      }
    }
    calm = true;
    await Promise.all(background);
    await checkVersions();

    expect(failure).toBeUndefined();
    expect((await key()).latest_version).toBe(rotations + 1);
    expect(limitsSeen.size).toBeGreaterThan(2);
    expect(written.length).toBeGreaterThan(ROWS);
    const stored = (await db.query('SELECT secret FROM t ORDER BY id')).map(({ secret }) => secret);
    const values = await decrypt('orders', stored);
    expect(
      written.flatMap((text, id) => (values[id] === text ? [] : [[id, text, values[id]]])),
    ).toEqual([]);
  },
);
