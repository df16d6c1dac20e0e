import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { AppClient } from '../../../sidecar/rewrap/app/client.js';
import { visitApp } from '../../../sidecar/rewrap/app/visit.js';
import { http } from '../../support/http.js';
import { freePort, KEYTURN, start, temporaryFolder } from '../../support/process.js';
import { base64 } from '../../support/transit.js';
import { keepWriting, type PassOptions, type Shop, startShop, texts } from './stores.js';
import { manage, NOW, podSelector, versionOf } from './support.js';

const PATH = '/keyturn/rewrap';
const END = { items: [], done: true };
const idAt = (at: number) => String(at).padStart(5, '0');

/** A correct app, whose calls a test can swap. One that answers by itself gives nothing. */
async function startApp(values: string[], port?: number) {
  port ??= await freePort();
  const data = new Map(values.map((value, at) => [idAt(at), value]));
  const itemOf = (id: string): object => ({ id, value: data.get(id) });
  const correct = {
    list({ cursor, limit }: any): any {
      const ids = [...data.keys()].filter((id) => id > (cursor ?? '')).slice(0, limit);
      return ids.length === 0 ? END : { items: ids.map(app.itemOf), cursor: ids.at(-1) };
    },
    read: ({ ids }: any) => ({ items: ids.filter((id: string) => data.has(id)).map(app.itemOf) }),
    replace({ items }: any) {
      for (const item of items) if (data.get(item.id) === item.old) data.set(item.id, item.new);
      return {};
    },
  };
  const calls: Record<string, (body: any, response: ServerResponse) => unknown> = { ...correct };
  const app = {
    ...{ port, data, correct, calls, itemOf },
    token: undefined as string | undefined,
    largestRequest: 0,
    values: () => [...data.values()],
  };
  const server = createServer(async (request, response) => {
    const body = await text(request);
    app.largestRequest = Math.max(app.largestRequest, body.length);
    const call = calls[request.url!.replace(`${PATH}/`, '')];
    if (!call) return response.writeHead(404).end();
    if (app.token && request.headers.authorization !== `Bearer ${app.token}`) {
      return response.writeHead(401).end();
    }
    const answer = await call(JSON.parse(body), response);
    if (answer && answer !== response) response.end(JSON.stringify({ protocol: 1, ...answer }));
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return app;
}
type App = Awaited<ReturnType<typeof startApp>>;

describe('an app target', () => {
  let shop: Shop;
  beforeEach(async () => void (shop = await startShop()));
  afterEach(() => shop.close());

  const appWith = async (count: number) => startApp(await shop.encrypt('orders', texts(count)));
  const rewrapOf = (app: object) => [{ name: 'app', podSelector, app }];
  const policyOn = (app: object, key = 'orders') =>
    manage(shop, key, { rewrap: rewrapOf({ scope: 'Shared', ...app }), retire: NOW });
  const pass = ({ port }: App, options?: PassOptions, batchSize = 4) =>
    shop.pass(visitApp, { port, path: PATH, scope: 'Pod', batchSize }, options);

  test('retires under a writer, when the pod that began is killed midway', async () => {
    const COUNT = 1500;
    const app = await appWith(COUNT);
    const first = shop.sidecarProcess('a');
    const policy = await policyOn({ port: app.port, batchSize: 100 });
    const stopWriting = keepWriting(shop, COUNT, (at, value) => app.data.set(idAt(at), value));
    const cursors: string[] = [];
    app.calls.list = (body) => {
      const isMidway =
        body.cursor === idAt(499) && app.values().filter((v) => versionOf(v) === 2).length >= 500;
      return isMidway ? undefined : app.correct.list(body);
    };
    await policy.rotate();
    await expect.poll(shop.progress).toMatchObject({ state: 'running', tally: { scanned: 500 } });
    await first.stop('SIGKILL');

    app.calls.list = (body) => {
      if (body.limit === 100) cursors.push(body.cursor);
      return app.correct.list(body);
    };
    shop.endLeases();
    await shop.sidecar('b');
    await policy.retired(2);
    expect(cursors.slice(0, 3)).toEqual([idAt(399), idAt(399), idAt(499)]);
    const written = await stopWriting();
    expect(await shop.decrypt('orders', app.values())).toEqual(written);
  });

  test('blocks on a wrong port, path or token, and goes on once the app is there', async () => {
    const values = await shop.encrypt('orders', texts(3));
    const port = await freePort();
    const tokenFrom = { path: 'db/app', key: 'token' };
    await shop.store.write('secret/data/db/app', { data: { token: 'word-of-the-app\n' } });
    await shop.sidecar('a');
    const policy = await policyOn({ port, path: '/rewrap' });
    const fails = (message: RegExp) =>
      expect.poll(() => policy.blocked('TargetFailed')).toMatch(message);
    await policy.rotate();
    await fails(/ECONNREFUSED.* not up yet/);
    const app = await startApp(values, port);
    app.token = 'word-of-the-app';
    await fails(/status 404; check the target's port and path/);
    policy.edit({ rewrap: rewrapOf({ port, scope: 'Shared' }) });
    await fails(/status 401; check the target's tokenFrom/);
    policy.edit({ rewrap: rewrapOf({ port, scope: 'Shared', tokenFrom }) });
    await policy.retired(2);
    expect(await shop.decrypt('orders', app.values())).toEqual(texts(3));
  });

  test('blocks while the app lists something other than its ciphertexts', async () => {
    const app = await appWith(3);
    const { itemOf } = app;
    app.itemOf = (id) => ({ id, value: app.data.get(id)!.replace('vault:v1:', '') });
    await shop.sidecar('a');
    const policy = await policyOn({ port: app.port });
    await policy.rotate();
    await policy.blocked('NothingFound');
    expect(policy.status().targets[0]).toMatchObject({ scanned: 3, found: 0 });
    app.itemOf = itemOf;
    policy.edit({ rewrap: rewrapOf({ port: app.port, scope: 'Shared', batchSize: 2 }) });
    await policy.retired(2);
  });

  test('with scope Pod waits for every pod, and uses the context of each item', async () => {
    const contexts = [0, 1, 2].map(idAt);
    const app = await startApp(await shop.encrypt('derived', texts(3), contexts));
    app.itemOf = (id) => ({ id, value: app.data.get(id), context: base64(id) });
    await shop.sidecar('a');
    const policy = await policyOn({ port: app.port, scope: 'Pod' }, 'derived');
    await policy.rotate();
    await expect.poll(() => app.values().map(versionOf)).toEqual([2, 2, 2]);
    expect(policy.status()).toMatchObject({ minDecryptionVersion: 1 });
    await shop.sidecar('b');
    await policy.retired(2);
    expect(await shop.decrypt('derived', app.values(), contexts)).toEqual(texts(3));
  });

  test('a sloppy app ends a pass with an error that names its mistake', async () => {
    const elsewhere = await appWith(10);
    const values = elsewhere.values();
    await shop.rotate();
    let count = 0;
    const item = { id: 'a', value: 'word-of-the-app' };
    const mistakes: [RegExp, (app: App) => App['calls']][] = [
      [/invalid JSON/, () => ({ list: (_body, response) => response.end('<!doctype html>') })],
      [/no "protocol": 1/, () => ({ list: (_body, response) => response.end('{}') })],
      [/not UTF-8/, () => ({ list: (_body, response) => response.end(Buffer.of(0xff)) })],
      [/of protocol 2/, () => ({ list: () => ({ ...END, protocol: 2 }) })],
      [/no array "items"/, () => ({ list: () => ({ done: true }) })],
      [/neither "done"/, () => ({ list: () => ({ items: [], cursor: null }) })],
      [/neither "done"/, () => ({ list: () => ({ items: [], done: 'false' }) })],
      [/1 to 4096/, () => ({ list: () => ({ items: [], cursor: 'x'.repeat(4097) }) })],
      [/only an empty page/, () => ({ list: () => ({ items: [item], done: true }) })],
      [/"id" is no string/, () => ({ list: () => ({ items: [{ ...item, id: 1 }] }) })],
      [/no string "value"/, () => ({ list: () => ({ items: [{ id: 'a', secret: 'b' }] }) })],
      [/more than "id"/, () => ({ list: () => ({ items: [{ ...item, other: 'b' }] }) })],
      [/not base64/, () => ({ list: () => ({ items: [{ ...item, context: 'user 1' }] }) })],
      [/item "a" twice/, () => ({ list: () => ({ items: [item, item] }) })],
      [/1000 empty pages/, () => ({ list: () => ({ items: [], cursor: String(count++) }) })],
      [/circle/, () => ({ list: () => ({ items: [], cursor: String(count++ % 7) }) })],
      [/does not advance/, ({ correct }) => ({ list: ({ limit }) => correct.list({ limit }) })],
      [
        /skips item "00001"/,
        ({ correct }) => ({
          list: ({ limit }) => ({ ...correct.list({ limit }), cursor: String(count++) }),
        }),
      ],
      [
        /skips item "00001"/,
        ({ correct }) => ({
          list: ({ cursor, limit }) =>
            correct.list({ cursor: cursor && idAt(Number(cursor) + 1), limit }),
        }),
      ],
      [
        /skips item "00001"/,
        ({ correct }) => ({ list: (body) => (body.cursor ? END : correct.list(body)) }),
      ],
      [
        /skips item "00008"/,
        // As with a cursor that is a time, which the items 7 and 8 share.
        ({ correct }) => ({
          list: ({ cursor, limit }) =>
            correct.list({ cursor: cursor === idAt(7) ? idAt(8) : cursor, limit }),
        }),
      ],
      [
        /same items again/,
        ({ correct }) => ({
          list: () => ({ ...correct.list({ limit: 2 }), cursor: String(count++) }),
        }),
      ],
      [
        /other items when it is asked again/,
        ({ correct }) => ({ list: () => correct.list({ cursor: idAt(count++ % 7), limit: 1 }) }),
      ],
      [/does not find it/, () => ({ read: () => ({ items: [] }) })],
      [
        /must compare/,
        ({ data }) => ({
          replace: ({ items }) => items.map((each: any) => data.set(each.id, each.new)),
        }),
      ],
      [/no whole answer/, () => ({ list: (_body, response) => response.destroy() })],
      [/over 8 MiB/, () => ({ list: (_body, response) => response.end(Buffer.alloc(9 << 20)) })],
      [
        /redirects are not followed/,
        () => ({
          list: (_body, response) =>
            response
              .writeHead(307, { location: `http://127.0.0.1:${elsewhere.port}${PATH}/list` })
              .end(),
        }),
      ],
    ];
    for (const [message, callsOf] of mistakes) {
      const app = await startApp(values);
      Object.assign(app.calls, callsOf(app));
      const error = await pass(app).catch((error) => error);
      expect(error.message, String(message)).toMatch(message);
      expect(error.message).not.toMatch(/word-of-the|vault:/);
      expect(await shop.decrypt('orders', app.values())).toEqual(texts(10));
    }
    expect(elsewhere.largestRequest).toBe(0);
  });

  test('an answer that never ends is given up', async () => {
    const app = await startApp([]);
    app.calls.list = (_body, response) => void response.write('{');
    const client = new AppClient({ port: app.port, path: PATH }, undefined, 200);
    await expect(client.list(undefined, 1)).rejects.toThrow(/no whole answer .* within 0.2 s/);
  });

  test('an item that is not stored fails by its id, and stops no other', async () => {
    const app = await appWith(10);
    app.data.set(idAt(8), `${app.data.get(idAt(8))} \ud800`);
    await shop.rotate();
    app.calls.replace = ({ items }, response) => {
      app.correct.replace({
        items: items.filter(({ id }: any) => ![idAt(2), idAt(5)].includes(id)),
      });
      return items.some(({ id }: any) => id === idAt(5)) ? response.writeHead(500).end() : {};
    };
    const { tally } = await pass(app);
    expect(tally).toMatchObject({ scanned: 10, rewrapped: 7, failed: 3 });
    expect(tally.failures).toEqual([
      expect.stringMatching(/^item "00002": .* still holds the old value/),
      expect.stringMatching(/^item "00005": .* status 500/),
      expect.stringMatching(/^item "00008": .* not valid Unicode/),
    ]);
    await shop.sidecar('a');
    await (await policyOn({ port: app.port })).blocked('ItemsFailed');
  });

  test('a value that the app cuts short is put back', async () => {
    const app = await appWith(3);
    const before = app.values();
    for (let version = 2; version <= 10; version++) await shop.rotate();
    const cut = (item: any) => ({ ...item, new: item.new.slice(0, before[0]!.length) });
    app.calls.replace = ({ items }) => app.correct.replace({ items: items.map(cut) });
    await expect(pass(app)).rejects.toThrow(/cut the new value of item "00000" short/);
    expect(app.values()).toEqual(before);
  });

  test("the app's write between a list and its replace wins", async () => {
    const app = await appWith(3);
    const [newer] = await shop.encrypt('orders', ['newer']);
    await shop.rotate();
    const meanwhile = () => app.data.set(idAt(0), `é ${newer} 😀`).delete(idAt(1));
    expect((await pass(app, { meanwhile })).tally).toMatchObject({ rewrapped: 2, failed: 0 });
    const [first, last] = app.values();
    expect(first).toMatch(/^é vault:v2:\S+ 😀$/);
    expect(await shop.decrypt('orders', [first!.split(' ')[1]!, last!])).toEqual([
      'newer',
      'value 2',
    ]);
  });

  test('inserts, deletes, empty pages and pages of another size are no mistake', async () => {
    const app = await appWith(40);
    const [value] = app.values();
    await shop.rotate();
    let calls = 0;
    app.calls.list = ({ cursor, limit }) => {
      if (cursor?.endsWith('!')) return { items: [], cursor: cursor.slice(0, -1) };
      const ids = [...app.data.keys()].sort().filter((id) => id > (cursor ?? ''));
      const page = ids.slice(0, cursor > idAt(30) ? 2 : limit);
      const items = page.map(app.itemOf).reverse();
      // Just where the sidecar is looking.
      if (++calls % 3 === 0 && page[1] && !page[1].includes('.'))
        app.data.set(`${page[1]}.${calls}`, value!);
      if (calls % 5 === 0) app.data.delete(ids[limit] ?? '');
      return page.length ? { items, cursor: page.at(-1) + (calls % 4 ? '' : '!') } : END;
    };
    expect((await pass(app)).tally.failed).toBe(0);
    const originals = [...app.data].filter(([id]) => !id.includes('.'));
    expect(new Set(originals.map(([, each]) => versionOf(each)))).toEqual(new Set([2]));
  });

  test('starts over when the app no longer knows its cursor', async () => {
    const app = await appWith(12);
    const from = await pass(app, { until: ({ tally }) => tally.scanned === 8 });
    expect((await pass(app, { from })).tally.scanned).toBe(12);
    // Its cursors are now of another form, and it takes the earlier ones for the end.
    app.calls.list = ({ cursor, limit }) => {
      if (cursor && !cursor.startsWith('+')) return END;
      const page = app.correct.list({ cursor: cursor?.slice(1), limit });
      return { ...page, cursor: page.cursor && `+${page.cursor}` };
    };
    expect((await pass(app, { from })).tally).toMatchObject({ scanned: 12, found: 12 });
  });

  test('keeps requests small, and asks for fewer items when they are large', async () => {
    const small = await appWith(1000);
    const large = await startApp(
      small
        .values()
        .slice(0, 10)
        .map((value) => value.padEnd(1e6)),
    );
    await shop.rotate();
    expect((await pass(small, {}, 1000)).tally.rewrapped).toBe(1000);
    expect(small.largestRequest).toBeLessThan(100_000);
    expect((await pass(large, {}, 16)).tally).toMatchObject({ scanned: 10, rewrapped: 10 });
  });
});

test('examples/rewrap-app runs to retirement from its manifests', async () => {
  const dir = temporaryFolder();
  fs.cpSync('examples/rewrap-app', join(dir, 'manifests'), { recursive: true });
  const edit = (from: RegExp, to: string) => {
    const path = join(dir, 'manifests/rotation.yaml');
    fs.writeFileSync(`${path}.new`, fs.readFileSync(path, 'utf8').replace(from, to));
    fs.renameSync(`${path}.new`, path);
  };
  const [PORT, listen] = [String(await freePort()), `127.0.0.1:${await freePort()}`];
  edit(/port: 8300/, `port: ${PORT}`);
  const flags = ['-f', 'manifests', '--listen', listen, '--root-token', 'root'];
  const children = [start(process.execPath, [KEYTURN, 'dev', ...flags], { cwd: dir })];
  onTestFinished(async () => {
    await Promise.all(children.map((child) => child.stop()));
    fs.rmSync(dir, { recursive: true });
  });
  const dev = children[0]!;
  const store = http(`http://${listen}`, { token: 'root', namespace: 'notes/main/' });
  const VAULT_ADDR = await dev.until(
    () => /notes\/notebook: (http:[^\s,]+)/.exec(dev.output())?.[1],
  );
  await dev.until(() => store.must('GET', 'rotation/plans/notes'));
  await dev.until(() => http(VAULT_ADDR).must('GET', 'secret/data/rewrap'));

  const file = join(dir, 'notes.json');
  const app = start(process.execPath, ['examples/rewrap-app/app.js', file], {
    env: { VAULT_ADDR, PORT },
  });
  children.push(app);
  await app.until(() => app.output().includes('Serving 1200 notes'));
  const stranger = await fetch(`http://127.0.0.1:${PORT}${PATH}/list`, { method: 'POST' });
  expect(stranger.status).toBe(401);

  edit(/rotate: .*/, "rotate: '1'");
  await dev.until(
    async () => (await store.must('GET', 'transit/keys/notes')).data.min_decryption_version === 2,
  );
  const notes: [string, string][] = JSON.parse(fs.readFileSync(file, 'utf8'));
  const batch_input = notes.map(([, ciphertext]) => ({ ciphertext }));
  const { data } = await store.must('POST', 'transit/decrypt/notes', { batch_input });
  expect(data.batch_results.map(({ plaintext }: any) => atob(plaintext))).toEqual(
    Array.from({ length: 1200 }, (_, at) => `note ${at}`),
  );
});
