import { publicKey } from '../../support/pgp.js';
import {
  type Api,
  type CallOptions,
  near,
  OPAQUE,
  sameLength,
  scenario,
  UUID,
} from '../harness/scenario.js';

const PGP_KEY = await publicKey();

const varies = {
  nonce: UUID,
  cluster_id: UUID,
  cluster_name: /-[\da-f]{8}$/,
  server_time_utc: near(120),
};
const STATUS: CallOptions = {
  varies,
  differs: { versions: ['version', 'build_date', 'commit_date', 'storage_type'] },
};
const HEALTH: CallOptions = {
  varies,
  differs: { versions: ['version'], 'all-active': ['performance_standby'] },
};
const NEW_KEYS: CallOptions = {
  varies: { 'keys.*': sameLength, 'keys_base64.*': sameLength, root_token: OPAQUE },
};

scenario(
  'is initialised, unsealed share by share, and sealed',
  async (api) => {
    await api.read('sys/init');
    await api.read('sys/health', HEALTH);
    await api.read('sys/health?uninitcode=299', HEALTH);
    await api.read('sys/seal-status', STATUS);
    await api.read('sys/mounts');
    await api.read('sys/rekey/init');
    await api.read('sys/generate-root/attempt');
    await api.write('sys/unseal', { key: 'ab'.repeat(33) });
    for (const [shares, threshold] of [
      [0, 0],
      [3, 0],
      [3, 1],
      [3, 4],
      [256, 2],
    ]) {
      await api.write('sys/init', { secret_shares: shares, secret_threshold: threshold });
    }
    const sharing = { secret_shares: 4, secret_threshold: 3 };
    await api.write('sys/init', { ...sharing, pgp_keys: [PGP_KEY] });
    await api.write(
      'sys/init',
      { secret_shares: 1, secret_threshold: 1, pgp_keys: ['aGk='] },
      { differs: { wording: ['errors'] } },
    );
    const { body: init } = await api.write('sys/init', sharing, NEW_KEYS);
    await api.write('sys/init', sharing);
    await api.read('sys/init');
    await api.read('sys/health?sealedcode=298', HEALTH);

    await api.write('sys/unseal', {});
    await api.write('sys/unseal', { key: 'not a share' });
    await api.write('sys/unseal', { key: init.keys[0] }, STATUS);
    await api.write('sys/unseal', { key: init.keys_base64[0] }, STATUS);
    await api.write('sys/unseal', { reset: true }, STATUS);

    await api.write('sys/unseal', { key: init.keys[0] }, STATUS);
    await api.write('sys/unseal', { key: init.keys[1] }, STATUS);
    const wrong = 'ab'.repeat(32) + init.keys[2].slice(-2);
    await api.write(
      'sys/unseal',
      { key: wrong },
      { differs: { wording: ['errors'] }, ours: { status: 400 } },
    );
    await api.read('sys/seal-status', STATUS);

    for (const key of init.keys_base64.slice(1)) await api.write('sys/unseal', { key }, STATUS);
    await api.until('sys/health', ({ status }) => status === 200);
    await api.read('sys/health', HEALTH);
    await api.read('sys/health?standbyok=true&perfstandbyok=true&standbycode=250', HEALTH);
    await api.read('sys/health?activecode=204');
    for (const query of ['standbyok=x', 'standbycode=x', 'activecode=x']) {
      await api.read(`sys/health?${query}`, { differs: { wording: ['errors'] } });
    }
    await api.read('sys/leader', {
      differs: {
        'all-active': [
          'is_self',
          'leader_address',
          'leader_cluster_address',
          'performance_standby',
        ],
      },
    });

    const root = api.with({ token: init.root_token });
    const keyring = { varies: { encryptions: near(500), 'data.encryptions': near(500) } };
    await root.read('sys/key-status', keyring);
    for (const path of ['sys/rotate', 'sys/rotate/keyring']) {
      await root.write(path);
      await root.read('sys/key-status', keyring);
    }

    await api.write('sys/seal', {}, { token: 'wrong' });
    await root.write('sys/seal');
    await root.read('sys/mounts');
    await api.read('sys/seal-status', STATUS);
  },
  { servers: 'uninitialized' },
);

/** Errors quote the nonce of the attempt. */
const NONCES = { nonce: /^$|-/, verification_nonce: UUID, 'errors.0': /^([^"]*)/ };
const NEW_SHARES = { 'keys.*': /^[\da-f]+$/, 'keys_base64.*': /^[\w+/=]+$/ };
const WRONG_SHARE = 'ab'.repeat(33);

/** Rekeys a new server from its one share to two, both needed. */
async function twoShares(api: Api): Promise<string[]> {
  const { body } = await api.setUp('sys/rekey/init', { secret_shares: 2, secret_threshold: 2 });
  const vote = { key: api.target.share, nonce: body.nonce };
  return (await api.setUp('sys/rekey/update', vote)).body.keys;
}

scenario(
  'rekeys with verification, and then with PGP keys and a backup',
  async (root) => {
    const api = root.with({ token: null });
    const [first, second] = await twoShares(api);
    const sharing = { secret_shares: 3, secret_threshold: 2 };
    for (const base of ['sys/rekey', 'sys/rekey-recovery-key']) {
      for (const step of ['init', 'verify']) {
        await api.read(`${base}/${step}`);
        await api.delete(`${base}/${step}`);
      }
    }
    await api.write('sys/rekey-recovery-key/init', sharing);
    for (const step of ['update', 'verify']) {
      await api.write(`sys/rekey/${step}`);
      await api.write(`sys/rekey/${step}`, { key: first, nonce: 'none' });
      await api.write(`sys/rekey-recovery-key/${step}`, step === 'verify' ? { key: first } : {});
    }
    await api.write('sys/rekey/init', { ...sharing, backup: true });
    await api.write(
      'sys/rekey/init',
      { ...sharing, secret_threshold: 4 },
      { differs: { 'custody-errors': ['status', 'errors'] }, ours: { status: 400 } },
    );
    await api.write('sys/rekey/init', sharing);
    await api.write('sys/rekey/init', sharing);
    await api.delete('sys/rekey/init');

    const { nonce } = (
      await api.write('sys/rekey/init', { ...sharing, require_verification: true })
    ).body;
    await api.read('sys/rekey/verify');
    await api.write('sys/rekey/verify', { key: first, nonce });
    await api.write('sys/rekey/update', { key: first, nonce: 'wrong' });
    await api.write('sys/rekey/update', { key: first, nonce });
    await api.write('sys/rekey/update', { key: first, nonce });
    const { keys, verification_nonce } = (
      await api.write('sys/rekey/update', { key: second, nonce })
    ).body;
    await api.write('sys/rekey/update', { key: second, nonce });
    await api.read('sys/rekey/init');
    await api.write('sys/rekey/verify', { key: keys[0], nonce });
    await api.write('sys/rekey/verify', { key: keys[0], nonce: verification_nonce });
    await api.write('sys/rekey/verify', { key: keys[0], nonce: verification_nonce });
    const { body: afresh } = await api.delete('sys/rekey/verify');
    for (const key of keys.slice(1))
      await api.write('sys/rekey/verify', { key, nonce: afresh.nonce });
    await api.read('sys/rekey/init');

    await root.read('sys/rekey/backup');
    const pgp = { ...sharing, pgp_keys: [PGP_KEY, PGP_KEY, PGP_KEY], backup: true };
    const { body: again } = await api.write('sys/rekey/init', pgp);
    for (const key of keys.slice(1))
      await api.write('sys/rekey/update', { key, nonce: again.nonce });
    const three = (ours: any, theirs: any) => ours.length === 3 && theirs.length === 3;
    const copies = {
      'keys.*': three,
      'keys_base64.*': three,
      'data.keys.*': three,
      'data.keys_base64.*': three,
    };
    await root.read('sys/rekey/backup', { varies: { ...copies, 'data.nonce': UUID } });
    for (const backup of ['recovery-key-backup', 'backup']) {
      await root.delete(`sys/rekey/${backup}`);
      await root.read(`sys/rekey/${backup}`);
    }
  },
  { servers: 'unsealed', varies: { ...NONCES, ...NEW_SHARES } },
);

scenario(
  'generates root tokens, with and without a token',
  async (root) => {
    const anonymous = root.with({ token: null });
    const [first, second] = await twoShares(root);
    const forms = [
      { api: anonymous, base: 'sys/generate-root', at: '' },
      { api: root, base: 'sys/generate-root-token', at: 'data.' },
    ];
    for (const { api, base, at } of forms) {
      const pad: CallOptions = { differs: { 'otp-length': [`${at}otp_length`] } };
      const { body } = await api.write(`${base}/attempt`, {}, pad);
      const { nonce, otp } = body.data ?? body;
      await api.write(`${base}/attempt`);
      await api.write(`${base}/update`, { key: first, nonce });
      await api.read(`${base}/attempt`, pad);
      const refusal: CallOptions = at
        ? { differs: { 'custody-errors': ['status', 'errors'] } }
        : {};
      await api.write(`${base}/update`, { key: first, nonce }, refusal);
      await api.write(`${base}/update`, { key: second, nonce: 'wrong' }, refusal);
      const { body: done } = await api.write(`${base}/update`, { key: second, nonce });
      const { encoded_token } = done.data ?? done;
      const { data } = await anonymous.write('sys/decode-token', { encoded_token, otp });
      await root.write('sys/capabilities-self', { paths: ['any'] }, { token: data.token });

      await api.write(`${base}/attempt`, { pgp_key: PGP_KEY }, pad);
      await api.delete(`${base}/attempt`);
    }
    await anonymous.write('sys/decode-token', { otp: 'a' });
    await anonymous.write('sys/generate-root/update', { key: first, nonce: 'none' });
    await anonymous.write('sys/generate-root/attempt', { otp: 'short' });
    const { nonce } = (await anonymous.setUp('sys/generate-root/attempt')).body;
    await anonymous.write(
      'sys/generate-root/update',
      { key: WRONG_SHARE, nonce },
      { differs: { 'wrong-share': ['*'] }, ours: { status: 400 } },
    );
  },
  {
    servers: 'unsealed',
    varies: Object.fromEntries(
      Object.entries({
        nonce: UUID,
        otp: /^(?:\w{26,28})?$/,
        token: OPAQUE,
        encoded_token: /^[\w+/]*$/,
        encoded_root_token: /^[\w+/]*$/,
      })
        .flatMap(([place, rule]) => [
          [place, rule],
          [`data.${place}`, rule],
        ])
        .concat([['errors.0', NONCES['errors.0']]]),
    ),
  },
);

scenario('configures the rotation of the keyring', async (api) => {
  const path = 'sys/rotate/config';
  await api.read(path, { differs: { 'rotation-default': ['data.max_operations'] } });
  await api.write(path, { max_operations: 5 });
  await api.write(path, { interval: '1h' });
  await api.write(path, { interval: '48h', max_operations: 2_000_000 });
  await api.write(path, { enabled: false });
  await api.read(path);
  await api.write('sys/rotate/keyring/config', { interval: '72h' });
  await api.read('sys/rotate/keyring/config');
  await api.read(path);
});
