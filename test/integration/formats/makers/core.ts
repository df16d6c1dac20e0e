/** Mounts, KV, transit, tokens, policies, rotation, audit and custody. */
import { ExactNumber } from '../../../../common/json.js';
import { makeFixture } from '../maker.js';

const KEY_TYPES = {
  encrypt: ['aes128-gcm96', 'aes256-gcm96', 'chacha20-poly1305', 'rsa-2048'],
  sign: ['ed25519', 'ecdsa-p256', 'ecdsa-p384', 'ecdsa-p521'],
};
const TEXT = Buffer.from('still here').toString('base64');

await makeFixture(async ({ engine, clock, rootToken, root, shop, probes, probe, write }) => {
  for (const [path, type] of [['secret', 'kv-v2'], ['old', 'kv'], ['transit'], ['rotation']]) {
    await write(`sys/mounts/${path}`, { type: type ?? path, config: { max_lease_ttl: '1000h' } });
  }

  await write('old/a', { ttl: '1h', big: new ExactNumber('9007199254740993'), text: 'é😀' });
  const move = await write('sys/remount', { from: 'old', to: 'plain' });
  probe('read', 'plain/a');
  probe('read', `sys/remount/status/${move.data.migration_id}`);
  probe('read', 'sys/mounts/secret/tune');

  await write('secret/config', { max_versions: 100 });
  for (const n of [1, 2, 3, 4]) await write('secret/data/db/main', { data: { password: `v${n}` } });
  await write('secret/delete/db/main', { versions: [2] });
  await write('secret/destroy/db/main', { versions: [3] });
  await write('secret/metadata/db/main', { custom_metadata: { owner: 'shop' } });
  for (const version of [1, 2, 3, 4]) probe('read', 'secret/data/db/main', { version });
  probe('read', 'secret/metadata/db/main');
  probe('read', 'secret/config');
  probe('list', 'secret/metadata/db');

  await write('secret/import/moved', {
    ...{ secret_created_time: '2020-01-01T00:00:00Z', created_time: '2020-01-01T00:00:00Z' },
    ...{ version: 7, deletion_time: '2021-01-01T00:00:00Z' },
  });
  probe('read', 'secret/metadata/moved');

  // From here on, records are under the keyring's second key.
  await root.write('sys/rotate/config', { max_operations: 1_000_000_000 });
  probes.push({
    operation: 'read',
    namespace: '',
    path: 'sys/rotate/config',
    data: {},
    token: rootToken,
  });
  await root.write('sys/rotate');

  await write('transit/config/keys', { disable_upsert: true });
  probe('read', 'transit/config/keys');
  probe('read', 'transit/wrapping_key');
  await shop.read('transit/wrapping_key');
  for (const type of [...KEY_TYPES.encrypt, ...KEY_TYPES.sign]) {
    await write(`transit/keys/${type}`, { type, auto_rotate_period: '24h' });
    if (KEY_TYPES.encrypt.includes(type)) {
      const { ciphertext } = (await write(`transit/encrypt/${type}`, { plaintext: TEXT })).data;
      probe('write', `transit/decrypt/${type}`, { ciphertext });
    } else {
      const { signature } = (await write(`transit/sign/${type}`, { input: TEXT })).data;
      probe('write', `transit/verify/${type}`, { input: TEXT, signature });
    }
    await write(`transit/keys/${type}/rotate`);
    probe('write', `transit/hmac/${type}`, { input: TEXT });
    probe('read', `transit/keys/${type}`);
  }
  await write('transit/keys/lookup', { derived: true, convergent_encryption: true });
  probe('write', 'transit/encrypt/lookup', { plaintext: TEXT, context: TEXT });
  await write('transit/keys/lookup/rotate');
  clock.now += 60_000;
  await write('transit/keys/lookup/config', { min_decryption_version: 2, quiet_period: '1s' });

  await write('sys/policies/acl/reader', {
    policy: `path "secret/data/db/*" { capabilities = ["read"] }
           path "rotation/*" { capabilities = ["read", "update"] }`,
  });
  await write('sys/policies/password/digits', {
    policy: 'length = 8\nrule "charset" { charset = "0123456789" }',
  });
  await write('auth/token/roles/batch-jobs', { allowed_policies: 'reader', token_period: '1h' });
  probe('read', 'sys/policies/acl/reader');
  probe('read', 'sys/policies/password/digits');
  probe('read', 'auth/token/roles/batch-jobs');

  await write('sys/auth/kubernetes', { type: 'kubernetes' });
  await write('auth/kubernetes/role/web', {
    bound_service_account_names: 'web',
    bound_service_account_namespaces: 'shop',
    token_policies: 'reader',
  });
  probe('read', 'auth/kubernetes/role/web');
  const tokenFrom = async (path: string, data: object, client = shop) =>
    (await write(path, data, client)).auth.client_token as string;
  const pod = await tokenFrom('auth/kubernetes/login', { role: 'web', jwt: 'any' });
  const service = await tokenFrom('auth/token/create', { policies: ['reader'], meta: { a: 'b' } });
  const batch = await tokenFrom('auth/token/create', { policies: ['reader'], type: 'batch' });
  const revoked = await tokenFrom('auth/token/create', { policies: ['reader'] });
  await write('auth/token/revoke', { token: revoked });
  for (const token of [pod, service, batch, revoked]) {
    probe('read', 'auth/token/lookup-self', {}, token);
    probe('read', 'secret/data/db/main', {}, token);
    probe('read', 'plain/a', {}, token);
  }
  await write('cubbyhole/note', { a: 1 }, shop.with({ token: service }));
  probe('read', 'cubbyhole/note', {}, service);
  const wrapped: any = await engine.handle({
    ...{ operation: 'read', namespace: 'shop/main', path: 'plain/a', data: {} },
    ...{ token: rootToken, wrapTtl: 3_600_000 },
  } as const);
  probe('write', 'sys/wrapping/lookup', { token: wrapped.body.wrap_info.token });

  const target = { name: 'spool', ignoreUnreadable: false, files: { paths: ['/data/*'] } };
  const rounds = [{ id: 'r1', version: 2, target, pods: ['pod-uid'] }];
  await write('rotation/plans/orders', {
    cas: 0,
    state: {},
    plan: { key: 'lookup', otherKeys: [], rounds },
  });
  await write('rotation/claims/orders/r1', {}, shop.with({ token: pod }));
  probe('read', 'rotation/plans/orders');

  await root.write('sys/audit/quiet', { type: 'file', options: { file_path: 'discard' } });
  await root.write('sys/rekey-recovery-key/init', { secret_shares: 5, secret_threshold: 3 });
  await root.write('sys/generate-root/attempt');
  for (const path of ['sys/audit', 'sys/rekey-recovery-key/init', 'sys/generate-root/attempt']) {
    probes.push({ operation: 'read', namespace: '', path, data: {}, token: rootToken });
  }

  // Work that is left for the release that opens the store: it must find its way through that too.
  for (let n = 0; n < 45; n++) await write('secret/data/gone', { data: { n } });
  const parent = await tokenFrom('auth/token/create', {}, root);
  const orphan = await tokenFrom(
    'auth/token/create',
    { policies: ['default'] },
    root.with({ token: parent }),
  );
  probes.push({
    operation: 'read',
    namespace: '',
    path: 'auth/token/lookup-self',
    data: {},
    token: orphan,
  });
  await root.write('auth/token/revoke-orphan', { token: parent });
  await shop.delete('secret/metadata/gone');
});
