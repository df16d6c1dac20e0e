import { type CallOptions, near, OPAQUE, sameLength, scenario, UUID } from '../harness/scenario.js';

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
    const keyring = { differs: { 'key-status': ['encryptions', 'data.encryptions'] } };
    await root.read('sys/key-status', keyring);
    await root.write('sys/rotate');
    await root.read('sys/key-status', keyring);

    await api.write('sys/seal', {}, { token: 'wrong' });
    await root.write('sys/seal');
    await root.read('sys/mounts');
    await api.read('sys/seal-status', STATUS);
  },
  { servers: 'uninitialized' },
);
