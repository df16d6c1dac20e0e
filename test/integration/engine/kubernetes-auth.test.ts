/** The reviewer here is a stand-in. The cluster tests log in through a real API server. */
import { afterEach, beforeEach, expect, test } from 'vitest';
import { HOUR } from '../../../common/duration.js';
import { startEngine, type TestEngine } from '../../support/engine.js';

let kt: TestEngine;
const LOOKUP = 'auth/token/lookup-self';

beforeEach(async () => {
  kt = await startEngine({
    tokenReviewer: async (jwt, audience) => {
      if (jwt === 'outage') throw new Error(`no answer for ${jwt}`);
      const [namespace = '', name = '', issuedFor] = jwt.split(':');
      const pod = { name: 'web-0', uid: 'pod-uid' };
      return issuedFor === audience ? { namespace, name, uid: 'account-uid', pod } : undefined;
    },
  });
  await kt.client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await kt.client.write('auth/kubernetes/role/web', {
    bound_service_account_names: 'web,job-*',
    bound_service_account_namespaces: 'shop',
    audience: 'keyturn',
    token_policies: 'web',
    token_ttl: '1h',
  });
});
afterEach(() => kt.close());

const login = (jwt: string, role = 'web') =>
  kt.client.with({ token: '' }).write('auth/kubernetes/login', { role, jwt });

test('gives a token with the role’s policies, which names its pod and expires', async () => {
  const { auth } = await login('shop:job-7:keyturn');
  expect(auth).toMatchObject({
    policies: ['default', 'web'],
    lease_duration: 3600,
    renewable: true,
  });
  const client = kt.client.with({ token: auth!.client_token });
  expect(await client.read(LOOKUP)).toMatchObject({
    display_name: 'kubernetes-shop-job-7',
    meta: { role: 'web', service_account_name: 'job-7', pod_name: 'web-0', pod_uid: 'pod-uid' },
  });
  kt.advance(HOUR);
  await expect(client.read(LOOKUP)).rejects.toMatchObject({ status: 403 });
});

test.each([
  ['bank:web:keyturn', 403, 'namespace not authorized'],
  ['shop:other:keyturn', 403, 'service account name not authorized'],
  ['shop:web:another-audience', 403, 'permission denied'],
  ['outage', 503, 'the Kubernetes API did not answer the token review'],
])('refuses %s', async (jwt, status, message) => {
  await expect(login(jwt)).rejects.toMatchObject({ status, message });
});

test('a role cannot hand out root', async () => {
  await kt.client.write('auth/kubernetes/role/web', { token_policies: 'Root' });
  await expect(login('shop:web:keyturn')).rejects.toThrow('cannot create root tokens');
});

test('disabling the method ends its tokens', async () => {
  const client = kt.client.with({ token: (await login('shop:web:keyturn')).auth!.client_token });
  await kt.client.delete('sys/auth/kubernetes');
  await kt.client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await expect(client.read(LOOKUP)).rejects.toMatchObject({ status: 403 });
});
