/** Import, export, backup and restore. Both servers import the same keys, so exports are equal. */
import { generateKeyPairSync, type KeyObject, randomBytes } from 'node:crypto';
import { base64, PORTABLE, wrapForImport } from '../../support/transit.js';
import { type Api, sameLength, scenario } from '../harness/scenario.js';
import {
  BAD_INPUT,
  badInputReworded,
  DESCRIBES_KEYS,
  makeKey,
  OWN_KEYS,
} from '../transit-differences.js';

const PAIRS = {
  ed25519: generateKeyPairSync('ed25519'),
  'ecdsa-p256': generateKeyPairSync('ec', { namedCurve: 'P-256' }),
  'ecdsa-p521': generateKeyPairSync('ec', { namedCurve: 'P-521' }),
  'rsa-2048': generateKeyPairSync('rsa', { modulusLength: 2048 }),
};
const STRANGER = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;
const SECRETS = {
  'aes128-gcm96': randomBytes(16),
  'aes256-gcm96': randomBytes(32),
  'chacha20-poly1305': randomBytes(32),
  hmac: randomBytes(41),
  ...Object.fromEntries(Object.entries(PAIRS).map(([type, pair]) => [type, pair.privateKey])),
};
const aes = SECRETS['aes256-gcm96'];
const input = base64('a message');
const OWN_MATERIAL = { varies: { 'data.keys.*': sameLength } };

const pem = (key: KeyObject) => key.export({ type: 'spki', format: 'pem' });

/** One mount for the file, because a wrapping key takes seconds to make. */
const mounts = new Map<string, Promise<string>>();

async function importer(api: Api) {
  if (!mounts.has(api.side)) mounts.set(api.side, api.mount('transit'));
  const transit = await mounts.get(api.side)!;
  const { data } = await api.read(`${transit}/wrapping_key`, OWN_KEYS);
  const wrap = (secret: Buffer | KeyObject, hash?: string) =>
    wrapForImport(data.public_key, secret, hash);
  return { transit, wrap };
}

scenario(
  'imports and exports every family',
  async (api) => {
    const { transit, wrap } = await importer(api);
    for (const [type, secret] of Object.entries(SECRETS)) {
      const key = `${transit}/keys/${type}`;
      await api.write(`${key}/import`, { type, ciphertext: wrap(secret), exportable: true });
      await api.write(`${key}/import_version`, { ciphertext: wrap(secret) });
      await api.read(key);
      await api.read(`${transit}/export/encryption-key/${type}`);
      await api.read(`${transit}/export/signing-key/${type}/1`);
      await api.read(`${transit}/export/hmac-key/${type}`, type === 'hmac' ? {} : OWN_MATERIAL);
      const noPublicKey = type in PAIRS ? {} : badInputReworded(/has no public key/);
      await api.read(`${transit}/export/public-key/${type}/latest`, noPublicKey);
    }
    await api.write(`${transit}/hmac/hmac`, { input });
    for (const hash of ['SHA1', 'SHA224', 'sha384', 'SHA512']) {
      const ciphertext = wrap(aes, hash.toLowerCase());
      await api.write(`${transit}/keys/${hash}/import`, { ciphertext, hash_function: hash });
    }
  },
  { ...DESCRIBES_KEYS, varies: { 'data.keys.*': OWN_KEYS.varies['data.keys.*'] } },
);

scenario(
  'an imported key rotates only if allowed, and then takes no more imports',
  async (api) => {
    const { transit, wrap } = await importer(api);
    const [fixed, free] = [`${transit}/keys/fixed`, `${transit}/keys/free`];
    const ciphertext = wrap(aes);
    await api.write(`${fixed}/import`, { ciphertext, derived: true });
    await api.read(fixed);
    await api.write(`${fixed}/rotate`, {}, BAD_INPUT);
    await api.write(`${fixed}/import`, { ciphertext }, BAD_INPUT);
    for (const version of [1, 2]) {
      await api.write(`${fixed}/import_version`, { ciphertext, version }, BAD_INPUT);
    }
    await api.write(`${free}/import_version`, { ciphertext }, BAD_INPUT);
    const rotating = { ciphertext, auto_rotate_period: '2h' };
    await api.write(`${free}/import`, rotating, BAD_INPUT);
    await api.write(`${free}/import`, { ...rotating, allow_rotation: true });
    await api.write(`${free}/rotate`);
    await api.write(`${free}/import_version`, { ciphertext }, BAD_INPUT);
  },
  DESCRIBES_KEYS,
);

scenario(
  'a public key alone, and its private half later',
  async (api) => {
    const { transit, wrap } = await importer(api);
    for (const [type, { publicKey, privateKey }] of Object.entries(PAIRS)) {
      const name = `public-${type}`;
      const [key, public_key] = [`${transit}/keys/${name}`, pem(publicKey)];
      await api.write(`${key}/import`, { type, public_key, exportable: true });
      await api.read(key);
      await api.read(`${transit}/export/signing-key/${name}`);
      await api.write(`${transit}/sign/${name}`, { input }, BAD_INPUT);
      if (type === 'rsa-2048') {
        const { data } = await api.write(`${transit}/encrypt/${name}`, { plaintext: input });
        await api.write(`${transit}/decrypt/${name}`, { ciphertext: data.ciphertext }, BAD_INPUT);
      }
      await api.write(`${key}/import_version`, { public_key, version: 1 }, BAD_INPUT);
      const complete = { ciphertext: wrap(privateKey), version: 1 };
      await api.write(`${key}/import_version`, complete);
      await api.write(`${key}/import_version`, complete, BAD_INPUT);
      const { signature } = (await api.write(`${transit}/sign/${name}`, { input })).data;
      await api.write(`${key}/import_version`, { public_key });
      const second = signature.replace(':v1:', ':v2:');
      await api.write(`${transit}/verify/${name}`, { input, signature: second });
    }
  },
  DESCRIBES_KEYS,
);

scenario(
  'a private key completes the latest version',
  async (api) => {
    const { transit, wrap } = await importer(api);
    for (const [type, { publicKey, privateKey }] of Object.entries(PAIRS)) {
      const key = `${transit}/keys/latest-${type}`;
      await api.setUp(`${key}/import`, { type, public_key: pem(publicKey) });
      await api.write(`${key}/import_version`, { ciphertext: wrap(privateKey) });
      await api.read(key);
    }
    const key = `${transit}/keys/mismatched`;
    const type = 'ecdsa-p256';
    await api.setUp(`${key}/import`, { type, public_key: pem(PAIRS[type].publicKey) });
    await api.write(
      `${key}/import_version`,
      { ciphertext: wrap(STRANGER) },
      { differs: { 'transit-import-latest': ['*'] }, ours: { status: 400 } },
    );
  },
  DESCRIBES_KEYS,
);

scenario('refuses material that does not fit', async (api) => {
  const { transit, wrap } = await importer(api);
  const attempt = (body: object, options = {}) =>
    api.write(`${transit}/keys/refused/import`, body, options);
  const ciphertext = wrap(aes);
  const p256 = PAIRS['ecdsa-p256'];
  await attempt({ ciphertext, type: 'rot13' });
  await attempt({ ciphertext, hash_function: 'md5' });
  await attempt({ ciphertext: '!' }, BAD_INPUT);
  await attempt({ ciphertext: 'YQ==' }, BAD_INPUT);
  await attempt({ ciphertext, type: 'aes128-gcm96' }, BAD_INPUT);
  await attempt({ ciphertext: wrap(randomBytes(16)), type: 'hmac' }, BAD_INPUT);
  await attempt({ ciphertext, derived: true, convergent_encryption: true }, BAD_INPUT);
  await attempt({ public_key: pem(p256.publicKey) }, BAD_INPUT);
  await attempt({}, badInputReworded(/is required/));
  await attempt({ ciphertext, hash_function: 'SHA1' }, badInputReworded(/cannot be unwrapped/));
  const damaged = Buffer.from(ciphertext, 'base64').fill(0, 520, 528);
  await attempt({ ciphertext: base64(damaged) }, badInputReworded(/cannot be unwrapped/));
  await attempt({ ciphertext, type: 'ed25519' }, badInputReworded(/expected PKCS #8/));
  await attempt({ public_key: 'x', type: 'ed25519' }, badInputReworded(/in PEM/));
  for (const type of ['ecdsa-p384', 'ed25519', 'rsa-2048']) {
    await attempt({ ciphertext: wrap(p256.privateKey), type }, badInputReworded(/not of type/));
  }
  const rsa = wrap(PAIRS['rsa-2048'].privateKey);
  await attempt({ ciphertext: rsa, type: 'rsa-3072' }, badInputReworded(/not of type/));
  await api.read(`${transit}/keys/refused`);
});

scenario('exports only what is allowed', async (api) => {
  const transit = await api.mount('transit');
  await makeKey(api, `${transit}/keys/open`, { exportable: true }, 3);
  await api.setUp(`${transit}/keys/open/config`, { min_decryption_version: 2 });
  await makeKey(api, `${transit}/keys/closed`, { type: 'rsa-2048' });
  const own = api.with(OWN_MATERIAL);
  for (const version of ['', '/latest', '/v2', '/1', '/4', '/x']) {
    await own.read(`${transit}/export/encryption-key/open${version}`);
    await own.read(`${transit}/byok-export/closed/open${version}`);
  }
  for (const kind of ['encryption-key', 'signing-key', 'hmac-key', 'public-key', 'other']) {
    await own.read(`${transit}/export/${kind}/closed`);
  }
  await api.read(`${transit}/export/hmac-key/absent`);
  await api.read(`${transit}/byok-export/closed/closed`);
  await api.read(`${transit}/byok-export/absent/open`, BAD_INPUT);
  await api.read(`${transit}/byok-export/closed/absent`, BAD_INPUT);
  await api.read(`${transit}/byok-export/open/open`, badInputReworded(/must be an RSA key/));
});

scenario(
  'backup and restore',
  async (api) => {
    const transit = await api.mount('transit');
    const key = `${transit}/keys/k`;
    await api.read(`${transit}/backup/k`, BAD_INPUT);
    await makeKey(api, key, {}, 2);
    for (const setting of Object.keys(PORTABLE)) {
      await api.read(`${transit}/backup/k`, BAD_INPUT);
      await api.setUp(`${key}/config`, { [setting]: true });
    }
    const varies = { 'data.backup': /^eyJ[\w+/]+=*$/ };
    const { backup } = (await api.read(`${transit}/backup/k`, { varies })).data;
    await api.write(`${key}/rotate`);

    await api.write(`${transit}/restore`);
    await api.write(`${transit}/restore`, { backup }, BAD_INPUT);
    await api.write(`${transit}/restore`, { backup: '!' }, badInputReworded(/illegal base64/));
    await api.write(`${transit}/restore`, { backup: 'YQ==' }, badInputReworded(/invalid JSON/));
    await api.write(`${transit}/restore/copy`, { backup });
    await api.read(`${transit}/keys/copy`);
    await api.write(`${transit}/restore`, { backup, force: true });
    await api.read(key);
  },
  DESCRIBES_KEYS,
);
