import { generateKeyPairSync } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { DAY, MINUTE } from '../../../common/duration.js';
import { AcmeClient, into, newKey, signJws } from '../../support/acme.js';
import { problemOf, startAcmeServer, type AcmeServer } from './support.js';

let acme: AcmeServer;
beforeAll(async () => void (acme = await startAcmeServer()));
afterAll(() => acme.close());

const idOf = (client: AcmeClient) => client.kid!.split('/').at(-1)!;

describe('directories', () => {
  test('are off by default, and can be turned off when their role is gone', async () => {
    await acme.client.write('sys/mounts/fresh', { type: 'pki' });
    expect((await acme.client.send('read', 'fresh/acme/directory')).status).toBe(404);
    const pki = await acme.mount({ default_directory_policy: 'role:web', allowed_roles: 'web' });
    const client = await pki.account();
    const signed = await client.sign('orders');
    await acme.client.delete(`${pki.path}/roles/web`);
    await pki.write('config/acme', { enabled: false });
    expect((await client.send('POST', client.url('orders'), signed)).status).toBe(404);
  });

  test('are held to the allowed roles and issuers', async () => {
    const pki = await acme.mount({ allowed_roles: 'web', allowed_issuers: 'root' });
    await pki.write('roles/other');
    await pki.write('root/generate/internal', {
      common_name: 'B',
      issuer_name: 'b',
      key_type: 'ec',
    });
    const open = async (directory: string) => {
      const client = pki.client(directory);
      return (await client.send('GET', client.url('directory'))).status;
    };
    expect(await open('issuer/default/roles/web/')).toBe(200);
    for (const refused of ['roles/other/', 'issuer/b/', 'issuer/b/roles/web/']) {
      expect(await open(refused), refused).toBe(403);
    }
    await pki.write('config/acme', { default_directory_policy: 'forbid' });
    expect(await Promise.all(['', 'issuer/root/', 'roles/web/'].map(open))).toEqual([
      403, 403, 200,
    ]);
  });

  test("do not take another directory's account", async () => {
    const pki = await acme.mount();
    const narrow = await pki.account('roles/web/');
    const wide = new AcmeClient(pki.client().base, narrow.send, narrow.keys);
    for (const kid of [narrow.kid, wide.url(`account/${idOf(narrow)}`)]) {
      wide.kid = kid;
      expect(problemOf(await wide.order('bank.test'))).toBe('400 accountDoesNotExist');
    }
  });
});

describe('signed requests', () => {
  test('a nonce is good once, on any replica, even in a race', async () => {
    const client = await (await acme.mount()).account();
    const other = into((await acme.replica()).engine);
    const signed = await client.sign('new-order', {
      identifiers: [{ type: 'dns', value: 'a.test' }],
    });
    const replies = await Promise.all(
      [other, client.send, other, client.send].map((send) =>
        send('POST', client.url('new-order'), signed),
      ),
    );
    const refused = replies.filter(({ status }) => status !== 201);
    expect(refused.map(problemOf)).toEqual(Array(3).fill('400 badNonce'));
    const nonce = refused[0]!.headers['replay-nonce'];
    expect((await client.post('orders', undefined, { nonce })).body.orders).toHaveLength(1);
  });

  test('a nonce is spent by a refusal, by time, and is of one mount', async () => {
    const client = await (await acme.mount()).account();
    const [used, old] = [await client.nonce(), await client.nonce()];
    const foreign = await (await acme.mount()).client().nonce();
    const send = async (nonce?: string) => problemOf(await client.post('new-order', {}, { nonce }));
    expect(await send(used)).toBe('400 malformed');
    for (const nonce of [used, foreign, undefined]) expect(await send(nonce)).toBe('400 badNonce');
    acme.advance(15 * MINUTE);
    expect(await send(old)).toBe('400 badNonce');
  });

  test('a stranger who is refused stores nothing', async () => {
    const client = (await acme.mount({ eab_policy: 'always-required' })).client();
    const stored = async () => (await acme.keys()).filter((key) => key.includes('/acme/'));
    const before = await stored();
    await client.nonce();
    expect(problemOf(await client.register())).toBe('401 externalAccountRequired');
    const lookUp = await client.register({ onlyReturnExisting: true });
    expect(problemOf(lookUp)).toBe('400 accountDoesNotExist');
    expect(await stored()).toEqual(before);
  });

  test('what is wrong with one is named', async () => {
    const pki = await acme.mount();
    const [client, other] = [await pki.account(), await pki.account()];
    const send = async (body: object) =>
      problemOf(await client.send('POST', client.url('orders'), body));
    const header = { url: client.url('orders'), kid: client.kid, nonce: await client.nonce() };
    const good = await client.sign('orders');
    const withHeader = (more: object) => ({
      ...good,
      protected: Buffer.from(JSON.stringify({ ...header, ...more })).toString('base64url'),
    });
    expect(await send(withHeader({ alg: 'none' }))).toBe('400 badSignatureAlgorithm');
    expect(await send(withHeader({ alg: 'HS256' }))).toBe('400 badSignatureAlgorithm');
    expect(await send(withHeader({ alg: 'RS256' }))).toBe('400 malformed');
    expect(await send(await signJws(other.keys.privateKey, header))).toBe('400 malformed');
    expect(await send(await client.sign('new-order'))).toBe('401 unauthorized');
    expect(await send(await client.sign('orders', {}, { jwk: client.jwk }))).toBe('400 malformed');
    expect(await send(await client.sign('orders', [1]))).toBe('400 malformed');
    for (const body of [{}, { ...good, header: {} }, { ...good, payload: 'A'.repeat(70_000) }]) {
      expect(await send(body)).toBe('400 malformed');
    }
    expect(problemOf(await other.post(client.kid!, {}))).toBe('401 unauthorized');
  });

  test('takes RSA, EC and Ed25519 keys, and no weak one', async () => {
    const { base, send } = (await acme.mount()).client();
    for (const [keys, alg] of [
      [generateKeyPairSync('rsa', { modulusLength: 2048 }), 'RS256'],
      [generateKeyPairSync('ec', { namedCurve: 'P-384' }), 'ES384'],
      [generateKeyPairSync('ed25519'), 'EdDSA'],
    ] as const) {
      const client = new AcmeClient(base, send, keys, alg);
      await client.register();
      expect((await client.post('orders')).body).toEqual({ orders: [] });
    }
    const weak = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey;
    for (const jwk of [weak.export({ format: 'jwk' }), { kty: 'oct', k: 'AA' }, { kty: 'EC' }]) {
      const reply = await new AcmeClient(base, send).post('new-account', {}, { jwk });
      expect(problemOf(reply)).toBe('400 badPublicKey');
    }
  });
});

describe('accounts', () => {
  test('are found by key, updated, and deactivated for good', async () => {
    const pki = await acme.mount();
    const client = await pki.account();
    const { kid } = client;
    expect(await client.register()).toMatchObject({ status: 200, headers: { location: kid } });
    const contact = ['mailto:ops@shop.test'];
    await client.post(kid!, { contact });
    expect((await client.post(kid!)).body.contact).toEqual(contact);
    expect(problemOf(await client.post(kid!, { contact: ['tel:1'] }))).toBe(
      '400 unsupportedContact',
    );
    const tooMany = { contact: Array(6).fill(contact[0]) };
    expect(problemOf(await client.post(kid!, tooMany))).toBe('400 invalidContact');

    await client.post(kid!, { status: 'deactivated' });
    expect(problemOf(await client.order('a.test'))).toBe('401 unauthorized');
    expect(problemOf(await client.register())).toBe('401 unauthorized');
    const restore = pki.write(`acme/mgmt/account/keyid/${idOf(client)}`, { status: 'valid' });
    await expect(restore).rejects.toThrow('final');
  });

  test('change their key', async () => {
    const pki = await acme.mount();
    const [client, other] = [await pki.account(), await pki.account()];
    const change = async (keys = newKey(), payload = {}) => {
      const header = {
        url: client.url('key-change'),
        jwk: keys.publicKey.export({ format: 'jwk' }),
      };
      const message = { account: client.kid, oldKey: client.jwk, ...payload };
      return client.post('key-change', await signJws(keys.privateKey, header, message));
    };
    expect(await change(other.keys)).toMatchObject({
      status: 409,
      headers: { location: other.kid },
    });
    expect(problemOf(await change(newKey(), { account: other.kid }))).toBe('400 malformed');
    expect(problemOf(await change(newKey(), { oldKey: other.jwk }))).toBe('400 malformed');

    const keys = newKey();
    expect((await change(keys)).status).toBe(200);
    expect(problemOf(await client.post('orders'))).toBe('400 malformed');
    const lookUp = () => client.register({ onlyReturnExisting: true });
    expect(problemOf(await lookUp())).toBe('400 accountDoesNotExist');
    client.keys = keys;
    expect((await lookUp()).status).toBe(200);
    expect((await client.post('orders')).status).toBe(200);
  });

  test('are shown to an operator, who can revoke and restore them', async () => {
    const pki = await acme.mount();
    const client = await pki.account();
    const { leaf } = await acme.issue(client, ['a.test']);
    const path = `acme/mgmt/account/keyid/${idOf(client)}`;
    expect(await acme.client.list(`${pki.path}/acme/mgmt/account/keyid`)).toEqual([idOf(client)]);
    const { orders, ...account } = await pki.read(path);
    expect(account).toMatchObject({ status: 'valid', directory: 'acme/', revoked_time: '' });
    expect(orders).toMatchObject([{ status: 'valid', identifiers: ['a.test'] }]);
    const { certificate } = await pki.read(`cert/${orders[0].cert_serial_number}`);
    expect(certificate.trim()).toBe(leaf.toString().trim());

    await pki.write(path, { status: 'revoked' });
    expect(problemOf(await client.post('orders'))).toBe('401 unauthorized');
    await pki.write(path, { status: 'valid' });
    expect((await client.post('orders')).status).toBe(200);
    const anonymous = acme.client.with({ token: undefined });
    for (const guarded of [path, 'acme/new-eab', 'config/acme']) {
      expect((await anonymous.send('write', `${pki.path}/${guarded}`)).status).toBe(403);
    }
  });

  test('that are idle are revoked by one tidy, and deleted by a later one', async () => {
    const pki = await acme.mount();
    const idle = await Promise.all(Array.from({ length: 45 }, () => pki.account()));
    const busy = await pki.account();
    const tidy = async () => {
      acme.advance(31 * DAY);
      await busy.order('a.test');
      await pki.write('tidy', { tidy_acme: true });
      await acme.engine.runDueJobs();
      return pki.read('tidy-status');
    };
    expect(await tidy()).toMatchObject({ acme_account_revoked_count: 45, state: 'Finished' });
    expect(problemOf(await idle[0]!.post('orders'))).toBe('401 unauthorized');
    expect(await tidy()).toMatchObject({ acme_account_deleted_count: 45 });
    expect(await acme.client.list(`${pki.path}/acme/mgmt/account/keyid`)).toEqual([idOf(busy)]);
    expect((await idle[0]!.register()).status).toBe(201);
  });
});

describe('external account binding', () => {
  test('admits one account, of its directory and key', async () => {
    const pki = await acme.mount({ eab_policy: 'new-account-required' });
    const eab = await pki.write('roles/web/acme/new-eab');
    const register = async (client: AcmeClient, given = eab, jwk?: object) =>
      client.register(await client.binding(given, jwk));
    const [a, b] = [pki.client('roles/web/'), pki.client('roles/web/')];
    expect(problemOf(await register(pki.client()))).toBe('401 unauthorized');
    expect(problemOf(await register(a, { ...eab, key: 'A'.repeat(43) }))).toBe('401 unauthorized');
    expect(problemOf(await register(a, eab, b.jwk))).toBe('400 malformed');
    const race = await Promise.all([register(a), register(b)]);
    expect(race.map(({ status }) => status).sort()).toEqual([201, 401]);
    expect(await acme.client.list(`${pki.path}/eab`)).toEqual([]);
  });

  test('always-required, or the environment, shuts out older accounts too', async () => {
    const pki = await acme.mount();
    const [old, bound] = [await pki.account(), pki.client()];
    await bound.register(await bound.binding(await pki.write('acme/new-eab')));
    const statuses = () =>
      Promise.all([old, bound].map(async (c) => (await c.post('orders')).status));
    await pki.write('config/acme', { eab_policy: 'always-required' });
    expect(await statuses()).toEqual([401, 200]);
    await pki.write('config/acme', { eab_policy: 'new-account-required' });
    expect(await statuses()).toEqual([200, 200]);
    vi.stubEnv('VAULT_DISABLE_PUBLIC_ACME', 'true');
    onTestFinished(() => void vi.stubEnv('VAULT_DISABLE_PUBLIC_ACME', ''));
    expect(await statuses()).toEqual([401, 200]);
  });
});
