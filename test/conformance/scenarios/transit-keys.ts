import { KEY_TYPES } from '../../support/transit.js';
import { FIELD_ERROR, scenario } from '../harness/scenario.js';
import {
  BAD_INPUT,
  DESCRIBES_KEYS,
  makeKey,
  OWN_KEYS,
  settingsFor,
} from '../transit-differences.js';

const OWN_WARNING = { differs: { 'transit-wording': ['warnings'] } };

scenario(
  'makes, reads, rotates, lists and deletes keys of every type',
  async (api) => {
    const keys = `${await api.mount('transit')}/keys`;
    await api.list(keys);
    for (const type of KEY_TYPES) {
      await api.write(`${keys}/${type}`, settingsFor(type));
      await api.write(`${keys}/${type}/rotate`);
      await api.read(`${keys}/${type}`);
    }
    await api.list(keys);
    await api.list(`${keys}?after=ecdsa-p384&limit=2`);
    await api.delete(`${keys}/hmac`);
    await api.write(`${keys}/hmac/config`, { deletion_allowed: true });
    await api.delete(`${keys}/hmac`);
    await api.read(`${keys}/hmac`);
    await api.write(`${keys}/hmac`);
  },
  DESCRIBES_KEYS,
);

scenario(
  'derived keys, and settings given at creation',
  async (api) => {
    const keys = `${await api.mount('transit')}/keys`;
    await api.write(`${keys}/derived`, { derived: true, auto_rotate_period: '36h' });
    await api.write(`${keys}/convergent`, { derived: 'true', convergent_encryption: true });
    await api.write(`${keys}/a.b-c_d`, { exportable: true, allow_plaintext_backup: true });
    await api.write(`${keys}/signer`, { type: 'ed25519', derived: true });
    await api.read(`${keys}/signer?context=YQ==`);
    await api.read(`${keys}/signer?context=!`);
    await api.write(`${keys}/derived`, { type: 'ed25519' }, OWN_WARNING);
    await api.write(
      `${keys}/mac`,
      { type: 'hmac' },
      { differs: { 'transit-hmac-size': ['*'] }, ours: { status: 200, data: { key_size: 32 } } },
    );
  },
  DESCRIBES_KEYS,
);

scenario(
  'refuses keys that cannot be made, and changes to keys that are not there',
  async (api) => {
    const key = `${await api.mount('transit')}/keys/k`;
    await api.write(key, { type: 'rot13' });
    await api.write(key, { type: 'constructor' });
    await api.write(key, { convergent_encryption: true });
    await api.write(key, { key_size: 32 });
    await api.write(key, { type: 'hmac', key_size: 31 });
    await api.write(key, { type: 'hmac', key_size: 513 });
    await api.write(key, { auto_rotate_period: '59m' });
    await api.write(key, { auto_rotate_period: -1 }, FIELD_ERROR);
    await api.write(key, { derived: 'maybe' }, FIELD_ERROR);
    await api.write(key, { type: 'rsa-2048', derived: true }, BAD_INPUT);
    await api.write(
      key,
      { type: 'ed25519', derived: true, convergent_encryption: true },
      BAD_INPUT,
    );
    await api.read(key);
    await api.delete(key);
    for (const action of ['rotate', 'config', 'trim']) await api.write(`${key}/${action}`);
  },
);

scenario(
  'config and trim',
  async (api) => {
    const key = `${await api.mount('transit')}/keys/k`;
    await makeKey(api, key, {}, 5);
    const config = (body: object) => api.write(`${key}/config`, body);
    const trim = (first?: number) => api.write(`${key}/trim`, { min_available_version: first });
    await config({});
    for (const version of [-1, 6]) {
      await config({ min_decryption_version: version });
      await config({ min_encryption_version: version });
    }
    await config({ min_decryption_version: 3, min_encryption_version: 2 });
    await api.write(`${key}/config`, { min_decryption_version: 0 }, OWN_WARNING);
    for (const period of ['1m', '24h', 7200, 0]) await config({ auto_rotate_period: period });
    await config({ exportable: true, allow_plaintext_backup: true, deletion_allowed: true });
    await config({ exportable: false, allow_plaintext_backup: false, deletion_allowed: false });

    await trim();
    await trim(1);
    await config({ min_decryption_version: 3, min_encryption_version: 4 });
    for (const first of [-1, 0, 5, 4, 2, 1, 2]) await trim(first);
    for (const version of [1, 5, 2]) await config({ min_decryption_version: version });
    await config({ min_encryption_version: 0 });
    await api.write(`${key}/rotate`);
  },
  DESCRIBES_KEYS,
);

scenario(
  'encrypting makes a key only with the create capability, unless the mount forbids it',
  async (api) => {
    const transit = await api.mount('transit');
    const policy = (capability: string) =>
      `path "${transit}/encrypt/*" { capabilities = ["${capability}"] }`;
    const creator = await api.withPolicy('creator', policy('create'));
    const user = await api.withPolicy('user', policy('update'));
    const body = { plaintext: 'YQ==' };
    for (const caller of [user, creator, creator, user]) {
      await caller.write(`${transit}/encrypt/first`, body);
    }
    await api.read(`${transit}/config/keys`);
    await api.write(`${transit}/config/keys`, { disable_upsert: true });
    await api.read(`${transit}/config/keys`);
    for (const caller of [api, user, creator])
      await caller.write(`${transit}/encrypt/second`, body);
    await api.write(`${transit}/config/keys`, { disable_upsert: false });
    await creator.write(`${transit}/encrypt/second`, body);
  },
  OWN_KEYS,
);
