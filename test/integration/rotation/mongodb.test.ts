import * as mongodb from 'mongodb';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { issue, type KeyPair, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { visitCollection } from '../../../sidecar/rewrap/mongodb/visit.js';
import {
  type Mongo,
  startMongo,
  startReplicaSet,
  startShardedCluster,
} from '../../support/mongodb.js';
import { freePort } from '../../support/process.js';
import { keepWriting, type PassOptions, type Shop, startShop, texts } from './stores.js';
import { manage, NOW, podSelector, versionOf } from './support.js';

const { Binary, BSON, BSONRegExp, Decimal128, Double, Int32, Long, ObjectId, Timestamp } = mongodb;
const MIB = 1024 * 1024;
const CIPHERTEXT = /vault:v\d+:[\w+/=]+/g;
const IGNORING_CASE = { locale: 'en', strength: 1 };

let mongo: Mongo;
let shop: Shop;
let authority: KeyPair;
let people: mongodb.Collection<any>;

beforeAll(async () => {
  authority = await makeAuthority('database', Date.now());
  const identity = { commonName: 'db', hosts: ['localhost'], usages: ['serverAuth'] } as const;
  mongo = await startMongo({
    ca: authority.cert,
    ...(await issue(authority, identity, Date.now())),
  });
});
afterAll(() => mongo?.stop());
beforeEach(async () => {
  shop = await startShop();
  people = mongo.db.collection('people');
  await connectBy(mongo.url);
});
afterEach(async () => {
  await shop.close();
  await mongo.db.dropDatabase();
});

const secret = (key: string) => ({ path: 'db/mongodb', key });
const connectBy = (url: string, more = {}) =>
  shop.store.write('secret/data/db/mongodb', { data: { url, ...more } });
const specWith = (spec = {}) => ({
  ...{ urlFrom: secret('url'), collection: 'people', fields: ['secret'] },
  ...spec,
});
const rewrapOf = (spec = {}) => [{ name: 'people', podSelector, mongodb: specWith(spec) }];
const policyOn = (spec = {}, key = 'orders') =>
  manage(shop, key, { rewrap: rewrapOf(spec), retire: NOW });
const pass = (spec = {}, options?: PassOptions) =>
  shop.pass(
    visitCollection,
    { contextEncoding: 'raw', batchSize: 500, ...specWith(spec) },
    options,
  );
const all = () => people.find().sort({ _id: 1 }).toArray();
const secrets = async () => (await all()).map(({ secret }) => secret);
const stored = async () =>
  Buffer.concat(await people.find<Buffer>({}, { raw: true }).toArray()).toString('latin1');

async function fill(count: number, documentFor = (_id: number): object => ({ _id })) {
  const values = await shop.encrypt('orders', texts(count));
  await people.insertMany(values.map((secret, at) => ({ ...documentFor(at), secret })));
  return values;
}

test('rewraps at any depth, and changes no other byte of a document', async () => {
  const [other, ...values] = await shop.encrypt('orders', texts(17));
  const next = () => values.pop()!;
  const bystanders = () => [
    ...[Long.fromString('9007199254740993'), Decimal128.fromString('1.10'), new Double(1)],
    ...[new Int32(1), new Double(-0), new Date(0), null, new BSONRegExp('a', 'sx')],
    ...[new Timestamp({ t: 0, i: 0 }), new mongodb.Code('f', { a: 1 }), new mongodb.MinKey()],
    new Map<string, unknown>([
      ['2', true],
      ['1', 'é😀\0'],
    ]),
  ];
  const bytes = () => Buffer.concat([Buffer.of(0xff, 0), Buffer.from(next()), Buffer.of(0, 0xfe)]);
  await people.insertMany([
    { _id: 1, before: bystanders(), secret: next(), after: bystanders(), other },
    { _id: 2, cards: [{ number: next(), other }, 7, [[{ number: [next(), [next()]] }]], {}] },
    { _id: 3, secret: { deep: [...bystanders(), { er: `\ufeff$é "${next()}" ${next()} 😀` }] } },
    { _id: 4, secret: [0, 2, 0x80].map((subtype) => new Binary(bytes(), subtype)) },
    {
      _id: 5,
      before: bystanders(),
      secret: new Map<string, unknown>([
        ['a@example.com', [1, next(), ...bystanders()]],
        ['$ref', { '0': next() }],
        ['', [[next()]]],
        ['a', { b: 'kept' }],
        ['a.b', `$${next()}`],
      ]),
    },
    {
      _id: 6,
      secret: new Map([
        ['9', next()],
        ['__proto__', next()],
      ]),
      pair: [other, next()],
    },
    { _id: 7 },
  ]);
  expect(values).toEqual([]);
  const before = await stored();

  await shop.sidecar('a');
  const policy = await policyOn({ fields: ['secret', 'secret.deep', 'cards.number', 'pair.1'] });
  await policy.rotate();
  await policy.retired(2);

  const after = await stored();
  const isOurs = (ciphertext: string) => ciphertext !== other;
  expect(after.match(CIPHERTEXT)!.filter((each) => !isOurs(each))).toHaveLength(3);
  const plaintexts = await shop.decrypt('orders', after.match(CIPHERTEXT)!.filter(isOurs));
  expect(plaintexts).toEqual(texts(17).slice(1).reverse());
  expect(after.replace(CIPHERTEXT, '')).toBe(before.replace(CIPHERTEXT, ''));
});

test('a path covers documents of another shape', async () => {
  const shapes = [
    (number) => ({ cards: JSON.stringify([{ number }]) }),
    (number) => ({ cards: new Binary(Buffer.from(JSON.stringify({ number }))) }),
    (number) => ({ cards: [number] }),
    (number) => ({ cards: { 0: { number }, 2: { brand: 'kept' } } }),
    (number) => ({ cards: { 3: number } }),
    (number) => ({ 'cards.number': number }),
    (number) => ({ 'cards.0.number': number }),
    (number) => ({ cards: { '0.number': [number] } }),
  ] satisfies ((number: string) => object)[];
  const [other, ...values] = await shop.encrypt('orders', ['other', ...texts(shapes.length)]);
  await people.insertMany(shapes.map((shape, _id) => ({ _id, ...shape(values[_id]!) })));
  await people.insertOne({ _id: 99, cards: { 0: { other } }, 'cards.other': other, 0: other });
  const before = await stored();
  await shop.rotate();

  const { tally } = await pass({ fields: ['cards.number'] });
  expect(tally).toMatchObject({ rewrapped: shapes.length, failed: 0, foundIn: ['cards.number'] });
  const after = await stored();
  const changed = after.match(CIPHERTEXT)!.filter((each) => each !== other);
  expect(changed.map(versionOf)).toEqual(shapes.map(() => 2));
  expect(await shop.decrypt('orders', changed)).toEqual(texts(shapes.length));
  expect(after.replace(CIPHERTEXT, '')).toBe(before.replace(CIPHERTEXT, ''));
  // These shapes must not make a misspelled path look right.
  expect((await pass({ fields: ['cards.numbr'] })).tally.foundIn).toEqual([]);
});

test('an old ciphertext in a key, in code or in a pattern fails its document', async () => {
  const [value] = (await shop.encrypt('orders', ['a'])) as [string];
  const places = [
    { [value]: true },
    new mongodb.Code(`f("${value}")`),
    new mongodb.Code('f', { value }),
    new BSONRegExp(value),
    { ['a long key that holds nothing '.repeat(3)]: value },
  ];
  await people.insertMany(places.map((secret, _id) => ({ _id, secret })));
  await shop.rotate();

  const { tally } = await pass();
  expect(tally).toMatchObject({ rewrapped: 1, failed: 4 });
  expect(tally.failures).toEqual([
    'document _id=0: field secret, a ciphertext is in the name of a key; move it to a value',
    'document _id=1: field secret, it is BSON code; make it a string',
    'document _id=2: field secret, it is BSON code; make it a string',
    'document _id=3: field secret, it is a regular expression; make it a string',
  ]);
});

test.each([
  ['plain', {}],
  ['collated', { collation: { ...IGNORING_CASE, numericOrdering: true } }],
  ['clustered', { clusteredIndex: { key: { _id: 1 }, unique: true } }],
])('goes on after an _id of any type in a %s collection', async (_name, options) => {
  await mongo.db.createCollection('people', options);
  const ids = [
    ...[new mongodb.MinKey(), null, NaN, -1.5, 2, Decimal128.fromString('2.50')],
    ...['9007199254740992', '9007199254740993'].map((text) => Long.fromString(text)),
    ...['', '$a', '10', '9', 'a', 'B', 'c', 'É', 'x'.repeat(20_000)],
    ...[
      new Map([
        ['2', 1],
        ['1', 2],
      ]),
      { 1: 2, 2: 1 },
      { a: ['B'] },
      { a: ['a'] },
    ],
    ...[new mongodb.UUID(), new Binary(Buffer.of(1)), new ObjectId(), false, true, new Date(5)],
    ...[new Timestamp({ t: 1, i: 1 }), new mongodb.MaxKey()],
  ];
  for (const [at, secret] of (await shop.encrypt('orders', texts(ids.length))).entries()) {
    const documents = [
      new Map<string, unknown>([
        ['_id', ids[at]],
        ['secret', secret],
      ]),
    ];
    expect(await mongo.db.command({ insert: 'people', documents })).toMatchObject({ n: 1 });
  }
  await shop.rotate();

  // Each pass ends as soon as its cursor has moved, and the next one goes on from there.
  let from = await pass({ batchSize: 1 }, { until: ({ cursor }) => !!cursor });
  let passes = 1;
  for (let start; start !== String(from.cursor) && passes < 50; passes++) {
    start = String(from.cursor);
    from = await pass({ batchSize: 1 }, { from, until: (now) => String(now.cursor) !== start });
  }
  expect(passes).toBeGreaterThanOrEqual(ids.length - 1);
  expect(from.tally).toMatchObject({ scanned: ids.length, rewrapped: ids.length, failed: 0 });
  expect(new Set((await secrets()).map(versionOf))).toEqual(new Set([2]));
});

test("the app's write between a read and its update wins, whatever the collation", async () => {
  await mongo.db.createCollection('people', { collation: IGNORING_CASE });
  const [a, b, c] = await shop.encrypt('orders', ['a', 'b', 'c']);
  const long = `${a} ${'x '.repeat(3 * MIB)}`;
  const races: Record<string, [before: unknown, written: unknown]> = {
    replaced: [a, c],
    cased: [`${a} note`, `${a} NOTE`],
    longer: [a, `${a} ${b}`],
    reordered: [
      [a, b],
      [c, b, a],
    ],
    wrapped: [[a], [[a, b]]],
    unwrapped: [[{ n: a }], { 0: { n: a } }],
    scalar: [{ n: [a] }, 7],
    retyped: [a, new Binary(Buffer.from(a!))],
    odd: [{ 'a.b': [a, b] }, { 'a.b': [b, a] }],
  };
  await shop.rotate();
  const opened = async (value: unknown) => {
    const text = Buffer.from(BSON.serialize({ value })).toString('latin1');
    const plaintexts = await shop.decrypt('orders', text.match(CIPHERTEXT) ?? [a!]);
    return text.replace(CIPHERTEXT, () => plaintexts.shift()!);
  };

  for (const some of [Object.values(races), [[long, `${long.slice(0, -2)}X `]]]) {
    await people.deleteMany();
    await people.insertMany([...some, [a]].map(([secret], _id) => ({ _id, secret })));
    const meanwhile = async () => {
      await people.deleteOne({ _id: some.length });
      for (const [_id, [, secret]] of some.entries())
        await people.updateOne({ _id }, { $set: { secret } });
    };
    expect((await pass({}, { meanwhile })).tally).toMatchObject({ failed: 0, oldest: 1 });
    await pass();
    expect(await stored()).not.toContain('vault:v1:');
    const now = await secrets();
    expect(now).toHaveLength(some.length);
    for (const [at, [, written]] of some.entries()) {
      expect((await opened(now[at])) === (await opened(written)), `race ${at}`).toBe(true);
    }
  }
});

test('retires under a writer, when the pod that began is killed midway', async () => {
  const COUNT = 1500;
  await fill(COUNT);
  const first = shop.sidecarProcess('a');
  const policy = await policyOn({ batchSize: 100, documentsPerSecond: 500 });
  const stopWriting = keepWriting(shop, COUNT, (_id, secret) =>
    people.updateOne({ _id }, { $set: { secret } }),
  );
  await policy.rotate();
  await expect.poll(async () => (await shop.progress())?.tally.rewrapped).toBeGreaterThan(0);
  await first.stop('SIGKILL');
  const { tally } = await shop.progress();
  expect(tally.scanned).toBeLessThan(COUNT);

  shop.endLeases();
  await shop.sidecar('b');
  await expect.poll(async () => (await shop.progress())?.pod.name).toBe('b');
  await policy.retired(2);
  const written = await stopWriting();
  expect(await shop.decrypt('orders', await secrets())).toEqual(written);
});

test('a wrong collection or field blocks, until it is put right', async () => {
  await fill(3);
  await shop.sidecar('a');
  const policy = await policyOn({ collection: 'People' });
  await policy.rotate();
  expect(await policy.blocked('TargetFailed')).toMatch(/collection shop.People does not exist/);
  policy.edit({ rewrap: rewrapOf({ fields: ['secret', 'secert'] }) });
  expect(await policy.blocked('NothingFound')).toMatch(/secert/);
  policy.edit({ rewrap: rewrapOf() });
  await policy.retired(2);
  expect(await shop.decrypt('orders', await secrets())).toEqual(texts(3));
});

test('what could hide documents is refused, and no error quotes the password', async () => {
  await fill(1);
  await mongo.db.createCollection('some', { viewOn: 'people', pipeline: [{ $limit: 1 }] });
  await mongo.db.createCollection('series', { timeseries: { timeField: 'at' } });
  await expect(pass({ collection: 'some' })).rejects.toThrow('shop.some is a view');
  await expect(pass({ collection: 'series' })).rejects.toThrow('time-series');
  await expect(pass({ database: 'other' })).rejects.toThrow(/may not/);

  const closed = mongo.url.replace(`:${mongo.port}`, `:${await freePort()}`);
  for (const [url, message] of [
    [`${closed}?serverSelectionTimeoutMS=200`, /ECONNREFUSED/],
    [mongo.url.replace('database@', 'day@'), /login was refused/],
    [decodeURIComponent(mongo.url), /db\/mongodb#url is not a URL/],
    [`${mongo.url}?readPreference=secondaryPreferred`, /readPreference is refused/],
    [`${mongo.url}?w=0`, /parameter w is refused/],
    [`${mongo.url}?replicaSet=other&serverSelectionTimeoutMS=200`, /timed out/],
  ] as const) {
    await connectBy(url);
    const error = await pass().catch((error) => error);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('word-of-the');
  }

  await connectBy(`${mongo.url}?retryWrites=true&w=1&journal=true&compressors=zlib&appName=shop`);
  await fill(3, (at) => ({ _id: at + 1 }));
  const meanwhile = () => people.rename('moved');
  await expect(pass({ batchSize: 2 }, { meanwhile })).rejects.toThrow(/renamed|does not exist/);
});

test('a pass that is stopped does not wait for a server that hangs', async () => {
  await fill(3);
  await shop.rotate();
  const admin = mongo.client.db('admin');
  const failPoint = (mode: unknown, data = {}) =>
    admin.command({ configureFailPoint: 'failCommand', mode, data });
  const hang = {
    appName: 'keyturn',
    failCommands: ['update'],
    blockConnection: true,
    blockTimeMS: 600_000,
  };
  const { count } = await failPoint({ times: 1 }, hang);
  const stop = new AbortController();
  const stopped = pass({ batchSize: 2 }, { signal: stop.signal }).catch((error) => error);
  await admin.command({
    waitForFailPoint: 'failCommand',
    timesEntered: count + 1,
    maxTimeMS: 60_000,
  });
  stop.abort();
  expect(await stopped).toBeInstanceOf(Error);
  expect((await secrets()).map(versionOf)).toEqual([1, 1, 1]);
});

test('a pass says which collection it read, and takes no cursor from another', async () => {
  await fill(3);
  await mongo.db.createCollection('empty');
  const from = await pass();
  const { tally } = await pass({ collection: 'empty' }, { from });
  expect(tally).toMatchObject({ scanned: 0, foundIn: [], source: expect.any(String) });
  expect(tally.source).not.toBe(from.tally.source);
});

test('a document that fails is named by its _id, and stops no other', async () => {
  const values = await fill(20);
  const validator = { $or: [{ _id: { $ne: 3 } }, { secret: values[3] }] };
  await mongo.db.command({ collMod: 'people', validator });
  const put = (_id: number, secret: unknown) => people.updateOne({ _id }, { $set: { secret } });
  await put(5, { 'private key': values[5]!.slice(0, -9) });
  await put(8, new Binary(Buffer.from('opaque'), 6));
  await put(9, new mongodb.BSONSymbol(values[9]!));
  await shop.rotate();

  const { tally } = await pass();
  expect(tally).toMatchObject({ scanned: 20, rewrapped: 16, failed: 4 });
  expect(tally.failures).toEqual([
    expect.stringMatching(/^document _id=3: field secret, the collection's validator refused/),
    expect.stringMatching(/^document _id=5: field secret, version 1: /),
    expect.stringMatching(/^document _id=8: field secret is hidden by .* encryption/),
    expect.stringMatching(/^document _id=9: field secret, it is a BSON symbol/),
  ]);
  expect((await pass({ fields: ['secret.below'] })).tally.failures).toContain(
    "document _id=8: field secret.below is hidden by MongoDB's client-side encryption",
  );
  expect(tally.failures.join()).not.toMatch(/vault:|private key/);

  await shop.sidecar('a');
  await policyOn().then((policy) => policy.blocked('DocumentsFailed'));
});

test("takes each document's context from a field", async () => {
  const [id, uuid] = [new ObjectId(), new mongodb.UUID()];
  const owners = ['é', id, uuid, 7, 2 ** 40, Long.MAX_VALUE, new Binary(Buffer.from('b'))];
  const contexts = ['é', `${id}`, `${uuid}`, '7', '1099511627776', '9223372036854775807', 'b'];
  const values = await shop.encrypt('derived', contexts, contexts);
  await people.insertMany(values.map((secret, _id) => ({ _id, secret, by: { id: owners[_id] } })));
  await people.insertOne({ _id: 'list', secret: values[0], by: [{ id: 'é' }] });
  await shop.sidecar('a');
  const policy = await policyOn({ contextField: 'by.id' }, 'derived');
  await policy.rotate();
  expect(await policy.blocked('DocumentsFailed')).toMatch(
    /"list": contextField by.id is in an array/,
  );
  await people.deleteOne({ _id: 'list' });
  await policy.retired(2);
  expect(await shop.decrypt('derived', await secrets(), contexts)).toEqual(contexts);
});

test('documents of 16 MiB are done, and one with no room to grow is kept whole', async () => {
  const values = await shop.encrypt('orders', texts(1200));
  const filled = (_id: number, room: number, wrap = (text: string): unknown => text) => {
    const size = BSON.calculateObjectSize({ _id, secret: wrap(values[0]!) });
    return { _id, secret: wrap(values[0] + ' '.repeat(16 * MIB - size - room)) };
  };
  const documents = [
    filled(1, 1),
    filled(2, 1, (text) => new Binary(Buffer.from(text))),
    filled(3, 0),
    { _id: 4, secret: values.flatMap((value) => [value, ...Array(10).fill('plain')]) },
  ];
  for (const document of documents)
    await mongo.db.command({ insert: 'people', documents: [document] });
  for (let version = 2; version <= 10; version++) await shop.rotate();

  const { tally } = await pass();
  expect(tally).toMatchObject({ scanned: 4, rewrapped: 1202, failed: 1 });
  expect(tally.failures[0]).toMatch(/_id=3: .* past MongoDB's 16 MiB/);
  const now = (await stored()).match(CIPHERTEXT)!;
  expect(now.slice(0, 4).map(versionOf)).toEqual([10, 10, 1, 10]);
  expect(await shop.decrypt('orders', now.slice(2))).toEqual(['value 0', ...texts(1200)]);
});

test("TLS checks the server's certificate and name, and logs in with a client's", async () => {
  await fill(2);
  const quick = (url: string) => `${url}?serverSelectionTimeoutMS=500`;
  const refused = async (url: string, ca: string | undefined, message: RegExp) => {
    await connectBy(url, { ca });
    await expect(pass(ca ? { caFrom: secret('ca') } : {})).rejects.toThrow(message);
  };
  const stranger = await makeAuthority('stranger', Date.now());
  await refused(quick(mongo.url), stranger.cert, /certificate/);
  await refused(quick(mongo.url.replace('localhost', '127.0.0.1')), authority.cert, /altnames/);
  await refused(`${quick(mongo.url)}&tlsAllowInvalidHostnames=true`, undefined, /certificate/);

  const identity = { commonName: 'sidecar', hosts: [], usages: ['clientAuth'] } as const;
  const pair = await issue(authority, identity, Date.now());
  const roles = [{ role: 'rewrap', db: 'shop' }];
  await mongo.client.db('$external').command({ createUser: 'CN=sidecar', roles });
  const url = `mongodb://localhost:${mongo.port}/shop?authMechanism=MONGODB-X509`;
  await connectBy(url, { ca: authority.cert, ...pair });
  await shop.sidecar('a');
  const policy = await policyOn({
    ...{ caFrom: secret('ca'), clientCertFrom: secret('cert'), clientKeyFrom: secret('key') },
  });
  await policy.rotate();
  await policy.retired(2);
});

test('in a replica set, no pass is made on a secondary or on a view that lags', async () => {
  const set = await startReplicaSet('shop', 2);
  onTestFinished(async () => void (await set.stop()));
  const secondary = set.members[1]!;
  people = set.primary.client.db('shop').collection('people');
  await fill(2);
  await shop.rotate();
  await connectBy(`mongodb://${secondary.host}/shop?directConnection=true`);
  await expect(pass()).rejects.toThrow('leads to a secondary');

  const url = `mongodb://${secondary.host}/shop?replicaSet=shop`;
  await connectBy(url);
  expect((await pass()).tally).toMatchObject({ scanned: 2, rewrapped: 2 });

  const replicate = (mode: string) =>
    secondary.admin({ configureFailPoint: 'stopReplProducer', mode });
  await replicate('alwaysOn');
  const late = await shop.store.write<any>('transit/encrypt/orders', {
    plaintext: '',
    key_version: 1,
  });
  await people.insertOne({ _id: 2, secret: late.data.ciphertext }, { writeConcern: { w: 1 } });
  await connectBy(`${url}&wtimeoutMS=500`);
  await expect(pass()).rejects.toThrow('a majority of the replica set did not answer');
  await replicate('off');
  await connectBy(url);
  expect((await pass()).tally).toMatchObject({ scanned: 3, rewrapped: 1 });
});

test('in a sharded cluster, an _id that two shards hold is done on both', async () => {
  const cluster = await startShardedCluster();
  onTestFinished(async () => void (await cluster.stop()));
  await cluster.admin({ shardCollection: 'shop.people', key: { region: 'hashed' } });
  people = cluster.client.db('shop').collection('people');
  // The hashes of these two have opposite signs, so they go to different shards.
  await fill(6, (at) => ({ _id: at >> 1, region: at % 2 ? 3 : 0 }));
  await shop.rotate();
  await connectBy(`mongodb://${cluster.host}/shop`);

  const from = await pass({ batchSize: 3 }, { until: ({ cursor }) => !!cursor });
  expect(from.tally.rewrapped).toBe(3);
  expect((await pass({}, { from })).tally).toMatchObject({ rewrapped: 6, failed: 0 });
  expect((await secrets()).map(versionOf)).toEqual(Array(6).fill(2));
});
