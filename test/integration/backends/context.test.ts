import { request } from 'node:https';
import { json } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { X509Certificate } from 'node:crypto';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { field } from '../../../operator/engine/sdk/fields.js';
import { route } from '../../../operator/engine/sdk/route.js';
import { serveApi } from '../../../operator/http/server.js';
import { holder } from '../access/support.js';
import { gate, mountBackend } from './support.js';

const LOGIN = {
  ...{ displayName: '', policies: [], noDefaultPolicy: false, meta: {}, boundCidrs: [] },
  ...{ ttl: 0, maxTtl: 0, explicitMaxTtl: 0, period: 0, numUses: 0, type: 'default' as const },
};

/** The names of all members that can be reached from the value, at any depth. */
function reachable(value: any, seen = new Set<unknown>()): string[] {
  if (typeof value !== 'object' || value === null || seen.has(value)) return [];
  seen.add(value);
  return Object.entries(value).flatMap(([name, member]) => [name, ...reachable(member, seen)]);
}

test('nothing that a backend is given leads past its mount', async () => {
  const given: Record<string, unknown> = {};
  const keep =
    (name: string) =>
    async (...all: unknown[]) =>
      void (given[name] = all);
  const terms = { ttl: 60_000, maxTtl: 0, period: 0 };
  const backend = {
    routes: [
      route({
        pattern: 'look',
        summary: '',
        handlers: {
          async write(context) {
            given.request = [context, context.replicas(), context.storage.unguarded().within('a/')];
            await context.autonomously(keep('autonomous'));
            await context.perform('effect', {}, keep('act'));
            context.schedule({ name: 'job', argument: '', at: context.now });
            return { data: {}, lease: { ttl: 0, renewable: true, internal: {} } };
          },
        },
      }),
      route({
        pattern: 'login',
        summary: '',
        access: 'public',
        handlers: { write: () => ({ login: LOGIN }) },
      }),
    ],
    effects: { effect: keep('never') },
    jobs: { job: async (...all: unknown[]) => ((given.job = all), keep('followUp')) },
    renewal: async (...all: unknown[]) => ((given.renewal = all), terms),
    leases: {
      revoke: keep('revoke'),
      renew: async (...all: unknown[]) => ((given.renew = all), terms),
    },
  };
  const { client, engine, create } = await mountBackend(backend, 'auth');
  const child = await create({ policies: ['root'] });
  const { lease_id }: any = await child.client.write('auth/probe/look');
  await client.write('sys/leases/renew', { lease_id });
  await client.write('sys/leases/revoke', { lease_id });
  await holder(client, (await client.write('auth/probe/login')).auth).renew();
  await engine.runDueJobs();

  expect(Object.keys(given).sort()).toEqual([
    'act',
    'autonomous',
    'followUp',
    'job',
    'renew',
    'renewal',
    'request',
    'revoke',
  ]);
  const forbidden =
    /^(root|rootKey|transaction|replica|store|database|barrier|mounted|builtIn|clientToken|parent|owner|settings)$/;
  expect(reachable(given).filter((name) => forbidden.test(name))).toEqual([]);
});

describe('jobs', () => {
  const start = route({
    pattern: '{name}',
    summary: '',
    fields: { count: field.integer('', 1) },
    handlers: {
      write({ schedule, now }, { name, count }) {
        for (let at = 0; at < count; at++) schedule({ name, argument: `${at}`, at: now });
      },
    },
  });

  test('that hang hold up no other, and are not started twice', async () => {
    const stuck = gate();
    let [hanging, quick] = [0, 0];
    const jobs = { hang: () => (hanging++, stuck.pass()), quick: async () => void quick++ };
    const { client, advance } = await mountBackend({ routes: [start], jobs });
    await client.write('probe/hang', { count: 40 });
    await stuck.reached;
    advance(1);
    await client.write('probe/quick');
    await expect.poll(() => quick).toBe(1);
    expect(hanging).toBe(40);
    stuck.open();
  });

  test('go on with the next page until there is none', async () => {
    const pages = new Set<string>();
    const page = async (_context: unknown, at: string) => (
      pages.add(at),
      { next: at.length < 3 ? `${at}0` : undefined }
    );
    const { client, engine } = await mountBackend({ routes: [start], jobs: { page } });
    await client.write('probe/page');
    await engine.runDueJobs();
    expect([...pages]).toEqual(['0', '00', '000']);
  });
});

describe("a login's group aliases", () => {
  async function start() {
    const login = route({
      pattern: 'login',
      summary: '',
      access: 'public',
      fields: { groups: field.strings('') },
      handlers: {
        write: (_context, { groups }) => ({
          login: { ...LOGIN, alias: { name: 'ann', metadata: {} }, groupAliases: groups },
        }),
      },
    });
    const started = await mountBackend({ routes: [login] }, 'auth');
    const { client } = started;
    await client.write('sys/auth/other', { type: 'probe' });
    return {
      ...started,
      logIn: async (groups?: string[]): Promise<any> =>
        (await client.write('auth/probe/login', { groups })).auth,
      members: async (name: string) =>
        (await client.read<any>(`identity/group/name/${name}`)).member_entity_ids ?? [],
      async group(name: string, mount = 'probe') {
        const { data } = await client.write<any>('identity/group', {
          name,
          type: 'external',
          policies: [name],
        });
        const { accessor } = await client.read<any>(`sys/auth/${mount}`);
        const alias = { name, mount_accessor: accessor, canonical_id: data.id };
        return (await client.write<any>('identity/group-alias', alias)).data.id;
      },
    };
  }

  test("decide the mount's external groups, for the entity's earlier tokens too", async () => {
    const { client, group, logIn, members } = await start();
    await Promise.all([group('dev'), group('ops'), group('foreign', 'other')]);
    const first = await logIn(['DEV', 'ops', 'foreign', 'unknown']);
    expect(first.identity_policies).toEqual(['dev', 'ops']);
    await client.write('identity/group', {
      name: 'staff',
      policies: ['staff'],
      member_entity_ids: [first.entity_id],
    });
    await client.write('identity/group/name/dev', { member_entity_ids: [] });
    expect((await logIn()).identity_policies).toEqual(['dev', 'ops', 'staff']);

    await logIn(['dev']);
    expect((await holder(client, first).lookup()).identity_policies).toEqual(['dev', 'staff']);
    expect([await members('dev'), await members('ops')]).toEqual([[first.entity_id], []]);
  });

  test('take the entity out of a group whose alias is gone', async () => {
    const { client, group, logIn } = await start();
    const alias = await group('dev');
    await logIn(['dev']);
    await client.delete(`identity/group-alias/id/${alias}`);
    expect((await logIn(['dev'])).identity_policies).toBeUndefined();
  });

  test('hold at once, even when they are more than a commit can name', async () => {
    const { engine, group, logIn, members } = await start();
    const names = Array.from({ length: 200 }, (_none, at) => `group-${at}`);
    await Promise.all(names.map((name) => group(name)));
    const { entity_id, identity_policies } = await logIn(names);
    expect(identity_policies).toHaveLength(200);
    await engine.runDueJobs();
    expect((await Promise.all(names.map(members))).flat()).toEqual(names.map(() => entity_id));
    expect((await logIn([])).identity_policies).toBeUndefined();
    await engine.runDueJobs();
    expect((await Promise.all(names.map(members))).flat()).toEqual([]);
  });
});

test('a request carries its client certificate, if the listener asks for one', async () => {
  const look = route({
    pattern: 'look',
    summary: '',
    access: 'public',
    handlers: {
      read: ({ http }) => ({
        body: { seen: http!.clientCertificates.map((der) => new X509Certificate(der).subject) },
      }),
    },
  });
  const { engine, logger } = await mountBackend({ routes: [look] });
  const [ours, theirs] = [
    await makeAuthority('ours', Date.now()),
    await makeAuthority('theirs', Date.now()),
  ];
  const served = await issue(
    ours,
    { commonName: 'server', hosts: ['127.0.0.1'], usages: ['serverAuth'] },
    Date.now(),
  );
  const ann = await issue(
    theirs,
    { commonName: 'ann', hosts: [], usages: ['clientAuth'] },
    Date.now(),
  );
  const seenBy = async (requestCert: boolean, shown: object) => {
    const listen = { host: '127.0.0.1', port: 0 };
    const server = await serveApi({ engine, logger, listen, tls: { ...served, requestCert } });
    onTestFinished(() => server.close());
    const options = { ca: ours.cert, agent: false, ...shown };
    const answer = await new Promise<any>((resolve, reject) =>
      request(`${server.url}/v1/probe/look`, options, resolve).on('error', reject).end(),
    );
    return ((await json(answer)) as any).seen;
  };
  expect(await seenBy(true, { cert: ann.cert + '\n' + theirs.cert, key: ann.key })).toEqual([
    'CN=ann',
    'CN=theirs',
  ]);
  expect(await seenBy(true, {})).toEqual([]);
  expect(await seenBy(false, ann)).toEqual([]);
});
