/** Plays 14 months on two replicas, and holds every figure against a count of the whole diary. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { COUNTERS, counts, enableLogins, exportRows, logIn, tokenReviewer } from './support.js';

const MONTHS = 14;
const NAMESPACES = ['', 'shop/', 'shop/main/', 'shop/main/eu/', 'shopping/', 'shop/old/'];
const [DOOMED, DELETED_IN, QUIET_MONTH] = ['shop/old/', 9, 5];
const POLICY_SETS = [['app'], ['app', 'b'], ['b', 'app', 'app'], ['app', 'c']];
const monthStart = (month: number) => Date.UTC(2030, 10 + month);
const iso = (time: number) => new Date(time).toISOString().replace(/\.\d+/, '');

interface Entry {
  month: number;
  /** In the test's own terms: nothing of it comes from the engine. */
  who: string;
  type: 'entity' | 'non-entity-token' | 'secret-sync';
  namespace: string;
  mount: string;
}

const diary: Entry[] = [];
const ids = new Map([['', 'root']]);
let now = monthStart(0);
let etcd: Etcd;
let testEngine: TestEngine;
let replicas: Awaited<ReturnType<TestEngine['replica']>>[];

let seed = 20_301;
const below = (bound: number) => (seed = (seed * 48_271) % 0x7fffffff) % bound;
const pick = <T>(items: readonly T[]) => items[below(items.length)]!;

async function setUp(namespace: string) {
  if (namespace !== '') {
    const route = namespace.replace(/([^/]+)\/$/, 'sys/namespaces/$1');
    ids.set(namespace, (await testEngine.client.write<any>(route)).data.id);
  }
  const admin = testEngine.client.with({ namespace });
  await admin.write('sys/policies/acl/app', { policy: 'path "*" { capabilities = ["read"] }' });
  await admin.write('sys/mounts/kv', { type: 'kv' });
  await enableLogins(admin, 'east');
  await enableLogins(admin, 'west');
  // One person, whichever way she logs in.
  const mounts = await admin.read<any>('sys/auth');
  const { data } = await admin.write<any>('identity/entity', { name: 'ada' });
  for (const mount of ['east/', 'west/']) {
    const alias = { name: 'ada', canonical_id: data.id, mount_accessor: mounts[mount].accessor };
    await admin.write('identity/entity-alias', alias);
  }
}

/** Tokens that are kept, to be used again in the same month or the next. */
let held: (Omit<Entry, 'month'> & { token: string; at: number })[] = [];

/** Gives who acts, and what they do on a replica. */
function nextAct(month: number): [Entry, (root: ApiClient) => Promise<unknown>] {
  const living = NAMESPACES.filter((path) => path !== DOOMED || month < DELETED_IN);
  held = held.filter(({ at, namespace }) => now - at < 30 * 864e5 && living.includes(namespace));
  const namespace = pick(living);
  const kind = below(10);
  const keep = (entry: Entry, token: string) => held.push({ ...entry, token, at: now });

  if (kind < 3 && held.length > 0) {
    const { token, ...entry } = pick(held);
    const target = pick(living.filter((path) => path.startsWith(entry.namespace)));
    return [{ ...entry, month }, (root) => root.with({ token, namespace: target }).read('kv/a')];
  }
  if (kind < 8) {
    const [mount, name] = [pick(['east', 'west']), pick(['ada', `pod-${month + below(5)}`, 'web'])];
    const who = `${namespace} ${name} ${name === 'ada' ? '' : mount}`;
    const entry: Entry = { month, who, type: 'entity', namespace, mount: `auth/${mount}/` };
    const act = (root: ApiClient) => logIn(root.with({ namespace }), name, mount);
    return [entry, async (root) => keep(entry, (await act(root)).auth.client_token)];
  }
  if (kind < 9) {
    const policies = pick(POLICY_SETS);
    const who = `${namespace} ${[...new Set(policies)].sort()}`;
    const entry: Entry = { month, who, type: 'non-entity-token', namespace, mount: 'auth/token/' };
    const settings = { policies, type: pick(['service', 'batch']), ttl: '768h' };
    const act = (root: ApiClient) => root.with({ namespace }).write('auth/token/create', settings);
    return [entry, async (root) => keep(entry, (await act(root)).auth!.client_token)];
  }
  const path = `kv/secret-${below(3)}`;
  return [
    { month, who: `${namespace} ${path}`, type: 'secret-sync', namespace, mount: 'kv/' },
    (root) => root.with({ namespace }).write(`${COUNTERS}/secret-syncs/${path}`),
  ];
}

beforeAll(async () => {
  etcd = await startEtcd();
  const storage = { etcd: { endpoints: etcd.endpoints, prefix: 'year' } };
  testEngine = await startEngine({ storage, tokenReviewer, clock: () => now });
  replicas = [testEngine, await testEngine.replica()];
  for (const namespace of NAMESPACES) await setUp(namespace);

  for (let month = 0; month < MONTHS; month++) {
    now = monthStart(month);
    if (month === DELETED_IN) await testEngine.client.delete('shop/sys/namespaces/old');
    if (month === QUIET_MONTH) continue;
    // The first millisecond of the month, its middle, and its last.
    for (now of [now, now + 14 * 864e5, monthStart(month + 1) - 1]) {
      // A client has one act in a wave, so that the order of the diary is certain.
      const acts = Array.from({ length: 14 }, () => nextAct(month));
      const wave = [...new Map(acts.map((act) => [act[0].who, act])).values()];
      const calls = wave.flatMap(([entry, act]) => {
        diary.push(entry);
        return (below(3) === 0 ? replicas : [pick(replicas)]).map(({ client }) => act(client));
      });
      await Promise.all(calls);
      held.sort((a, b) => a.who.localeCompare(b.who) || a.at - b.at);
      if (below(5) > 0) continue;
      await replicas[1]!.engine.close();
      replicas[1] = await testEngine.replica();
    }
  }
}, 300_000);

afterAll(async () => {
  await testEngine?.close();
  await etcd?.stop();
});

const firsts = (entries: Entry[]) =>
  entries.filter((entry, index) => entries.findIndex(({ who }) => who === entry.who) === index);

const tally = (entries: Entry[]) => {
  const of = (kind: string) => entries.filter(({ type }) => type === kind).length;
  return counts(of('entity'), of('non-entity-token'), of('secret-sync'));
};

const shownAs = (path: string) => (path === DOOMED ? `deleted namespace :${ids.get(path)}:` : path);

function groups(entries: Entry[], label: (entry: Entry) => string) {
  return [...new Set(entries.map(label))]
    .map((name) => [name, entries.filter((entry) => label(entry) === name)] as const)
    .sort(([a, as], [b, bs]) => bs.length - as.length || (a < b ? -1 : 1));
}

const byNamespace = (entries: Entry[]) =>
  groups(entries, ({ namespace }) => shownAs(namespace)).map(([path, own]) => ({
    namespace_id: ids.get(own[0]!.namespace),
    namespace_path: path,
    counts: tally(own),
    mounts: groups(own, ({ mount }) => mount).map(([mount, theirs]) => ({
      counts: tally(theirs),
      ...(own[0]!.namespace !== DOOMED && { mount_path: mount, path: mount }),
    })),
  }));

function visible(viewer: string, first: number, last: number) {
  return diary
    .filter(({ month }) => month >= first && month <= last)
    .filter(({ namespace }) => namespace.startsWith(viewer) && !(viewer && namespace === DOOMED));
}

function expected(viewer: string, first: number, last: number) {
  const entries = visible(viewer, first, last);
  const months = Array.from({ length: last - first + 1 }, (_, index) => {
    const isIn = ({ month }: Entry) => month === first + index;
    const [active, fresh] = [firsts(entries.filter(isIn)), firsts(entries).filter(isIn)];
    return {
      timestamp: iso(monthStart(first + index)),
      counts: tally(active),
      namespaces: byNamespace(active),
      new_clients: { counts: tally(fresh), namespaces: byNamespace(fresh) },
    };
  });
  return {
    start_time: iso(monthStart(entries[0]?.month ?? first)),
    end_time: iso(monthStart(last + 1) - 1),
    total: tally(firsts(entries)),
    by_namespace: byNamespace(firsts(entries)),
    months,
  };
}

/** The mounts of a deleted namespace have no path, so those with equal totals have no known order. */
function inOrder<T>(report: T): T {
  const rank = ({ counts }: any) =>
    `${counts.entity_clients} ${counts.secret_syncs} ${counts.clients}`;
  return JSON.parse(JSON.stringify(report), (_key, value) => {
    if (value?.namespace_id !== ids.get(DOOMED)) return value;
    return {
      ...value,
      mounts: value.mounts.sort((a: any, b: any) => rank(a).localeCompare(rank(b))),
    };
  });
}

const periodOf = (first: number, last: number) => ({
  start_time: iso(monthStart(first)),
  end_time: monthStart(last + 1) / 1000 - 1,
});
const viewAs = (namespace: string) => pick(replicas).client.with({ namespace });

test('the diary has clients of each kind, who come back and who stay away', () => {
  const { entity_clients, non_entity_clients, secret_syncs } = tally(firsts(diary));
  expect(Math.min(entity_clients, non_entity_clients, secret_syncs)).toBeGreaterThan(8);
  const { counts, new_clients } = expected('', 0, MONTHS - 1).months.at(-1)!;
  expect(new_clients.counts.clients).toBeGreaterThan(0);
  expect(new_clients.counts.clients).toBeLessThan(counts.clients);
});

test.each(['', 'shop/', 'shop/main/eu/'])('every period, as seen from "%s"', async (viewer) => {
  for (let first = 0; first < MONTHS; first++) {
    for (let last = first; last < MONTHS; last++) {
      const report = await viewAs(viewer).read(`${COUNTERS}/activity`, periodOf(first, last));
      expect(inOrder(report), `${first} to ${last}`).toMatchObject(
        inOrder(expected(viewer, first, last)),
      );
    }
  }
});

test.each(NAMESPACES.slice(0, -1))('the billing year and the month of "%s"', async (viewer) => {
  const api = viewAs(viewer);
  expect(await api.read(`${COUNTERS}/activity`)).toMatchObject(expected(viewer, 12, 13));
  const { total, by_namespace, months } = expected(viewer, 13, 13);
  const monthly = await api.read(`${COUNTERS}/activity/monthly`);
  expect(monthly).toMatchObject({ ...total, by_namespace, months });
});

test.each([
  ['', 0, 13],
  ['', 3, 8],
  ['shop/', 6, 13],
] as const)('the export of "%s" from month %i to %i', async (viewer, first, last) => {
  const rows = await exportRows(viewAs(viewer), periodOf(first, last));
  const months = rows.map((row) => row.client_first_used_time.slice(0, 7));
  expect(months).toEqual([...months].sort());
  expect(new Set(rows.map((row) => row.client_id)).size).toBe(rows.length);

  const mountOf = (row: any) => (row.namespace_id === ids.get(DOOMED) ? '' : row.mount_path);
  const got = rows.map((row, at) => [
    months[at],
    row.client_type,
    row.namespace_path,
    mountOf(row),
  ]);
  const wanted = firsts(visible(viewer, first, last)).map(({ month, type, namespace, mount }) => [
    ...[iso(monthStart(month)).slice(0, 7), type, shownAs(namespace)],
    namespace === DOOMED ? '' : mount,
  ]);
  expect(got.sort()).toEqual(wanted.sort());
});
