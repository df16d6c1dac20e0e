/** The data, the policy and the login that Keyturn and OpenBao are both given. */
import type { Http } from '../../support/http.js';
import { base64 } from '../../support/transit.js';
import { inParallel } from './load.js';

export const SECRET = { username: 'checkout', password: 'correct-horse-battery-staple-0123' };
export const PLAINTEXT = base64('4111-1111-1111-1111');
export const ENCRYPT = {
  method: 'POST',
  path: 'transit/encrypt/orders',
  body: { plaintext: PLAINTEXT },
};

const POLICY = `
  path "secret/data/app/*"      { capabilities = ["read"] }
  path "secret/data/out/*"      { capabilities = ["create", "update"] }
  path "secret/metadata/app/*"  { capabilities = ["list"] }
  path "transit/encrypt/orders" { capabilities = ["update"] }
  path "transit/decrypt/orders" { capabilities = ["update"] }
  path "transit/rewrap/orders"  { capabilities = ["update"] }`;

/** Mounts KV and transit, and makes the secrets `app/<n>`, the key `orders` and the policy `app`. */
export async function furnish(root: Http, secrets: number): Promise<void> {
  await root.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  // OpenBao prepares the mount in the background.
  while ((await root.call('GET', 'secret/config')).status !== 200);
  await inParallel(secrets, (n) => root.must('POST', `secret/data/app/${n}`, { data: SECRET }));
  await root.must('POST', 'sys/mounts/transit', { type: 'transit' });
  await root.must('POST', 'transit/keys/orders', {});
  await root.must('PUT', 'sys/policies/acl/app', { policy: POLICY });
}

/** A token with the policy `app`, from a login, so that each request pays for its entity too. */
export async function logIn(root: Http): Promise<string> {
  const password = 'only-for-the-benchmark';
  await root.must('POST', 'sys/auth/userpass', { type: 'userpass' });
  await root.must('POST', 'auth/userpass/users/app', { password, token_policies: ['app'] });
  const stranger = root.with({ token: undefined });
  const { auth } = await stranger.must('POST', 'auth/userpass/login/app', { password });
  if (!auth.entity_id) throw new Error('the login gave a token without an entity');
  return auth.client_token;
}
