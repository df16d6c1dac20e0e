/** An engine with one of everything mounted, and something in each mount. */
import { expect } from 'vitest';
import type { ApiResponse, Operation } from '../../../common/api/types.js';
import { backendTypes } from '../../../operator/engine/backends.js';
import { startEngine } from '../../support/engine.js';
import type { Values } from './values.js';

export type SeededEngine = Awaited<ReturnType<typeof startSeededEngine>>;

const AUTHORITY = { common_name: 'a.test', key_type: 'ec' };

/** Each is also a starting point for the inputs to its route. */
export const SEEDS: [path: string, data: object][] = [
  ['sys/mounts/kv2', { type: 'kv-v2' }],
  ['sys/namespaces/a', {}],
  ['sys/policies/acl/a', { policy: 'path "kv/*" { capabilities = ["read"] }' }],
  ['sys/policies/password/a', { policy: 'length = 8 rule "charset" { charset = "ab" }' }],
  ['sys/wrapping/wrap', { a: 'b' }],
  ['kv/a', { a: 'b' }],
  ['kv2/data/a', { data: { a: { b: 1 } } }],
  ['transit/keys/a', { exportable: true, allow_plaintext_backup: true }],
  ['transit/keys/b', { type: 'ecdsa-p256', exportable: true }],
  ['transit/encrypt/a', { plaintext: 'aGk=' }],
  ['transit/hmac/a', { input: 'aGk=' }],
  ['transit/sign/b', { input: 'aGk=' }],
  ['auth/token/roles/a', {}],
  ['auth/token/create', { policies: ['a'] }],
  [
    'auth/kubernetes/role/a',
    { bound_service_account_names: 'a', bound_service_account_namespaces: 'a' },
  ],
  ['auth/kubernetes/login', { role: 'a', jwt: 'a' }],
  ['auth/userpass/users/a', { password: 'a' }],
  ['auth/userpass/login/a', { password: 'a' }],
  ['auth/approle/role/a', { secret_id_ttl: '1h', token_period: '1h' }],
  ['auth/approle/role/a/role-id', { role_id: 'a' }],
  ['auth/approle/role/a/custom-secret-id', { secret_id: 'a' }],
  ['auth/approle/login', { role_id: 'a', secret_id: 'a' }],
  ['identity/entity/name/a', {}],
  ['identity/group/name/a', {}],
  ['pki/root/generate/internal', { ...AUTHORITY, issuer_name: 'a', key_name: 'a', ttl: '700h' }],
  ['pki/root/rotate/internal', { ...AUTHORITY, issuer_name: 'b', key_name: 'b', ttl: '700h' }],
  ['pki/intermediate/generate/internal', AUTHORITY],
  ['pki/roles/a', { allow_any_name: true, key_type: 'ec', ttl: '1h', generate_lease: true }],
  ['pki/issue/a', { common_name: 'a.test' }],
  ['pki/issuer/a/issue/a', { common_name: 'a.test' }],
];

export async function startSeededEngine(values: Values) {
  const testEngine = await startEngine({
    tokenReviewer: async (jwt) =>
      jwt === 'a' ? { namespace: 'a', name: 'a', uid: 'a' } : undefined,
  });
  const send = async (operation: Operation, path: string, data: any = {}, wrapTtl?: number) => {
    const request = { operation, namespace: '', path, data, token: testEngine.rootToken, wrapTtl };
    const response: ApiResponse = await testEngine.engine.handle({
      ...request,
      remoteAddress: '127.0.0.1',
    });
    if (response.status < 300) values.learn(response.body, '');
    return response;
  };
  const must = async (path: string, data: object, wrapTtl?: number) => {
    const { status, body } = await send('write', path, data, wrapTtl);
    expect(status, `${path}: ${JSON.stringify(body)}`).toBeLessThan(300);
  };
  for (const { type, class: kind } of backendTypes(undefined)) {
    await must(`sys/${kind === 'auth' ? 'auth' : 'mounts'}/${type}`, { type });
  }
  for (const [path, data] of SEEDS)
    await must(path, data, path.endsWith('/wrap') ? 60_000 : undefined);

  const mounts = async () => {
    const tables = [await send('read', 'sys/mounts'), await send('read', 'sys/auth')];
    return tables.flatMap(({ body }) => Object.keys(body?.data ?? {}));
  };
  const original = await mounts();
  return {
    testEngine,
    send,
    /** False once a request has sealed it, revoked the root token or removed a mount. */
    async isWhole() {
      const current = await mounts();
      return original.every((path) => current.includes(path));
    },
  };
}
