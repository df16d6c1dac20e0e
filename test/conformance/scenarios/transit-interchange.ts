/** Keys move between the servers in both directions, and each reads what the other produced. */
import { createHash, randomBytes } from 'node:crypto';
import { expect } from 'vitest';
import {
  base64,
  CIPHERS,
  CURVES,
  HASHES,
  KEY_TYPES,
  PORTABLE,
  RSA_SIZES,
  wrapForImport,
} from '../../support/transit.js';
import { type Api, interchange } from '../harness/scenario.js';
import { makeKey, settingsFor } from '../transit-differences.js';

const message = randomBytes(100);
const input = base64(message);
/** Longer than Node's HKDF allows. */
const context = base64(randomBytes(1500));

/** One server's copy of the key `k`. */
class Holder {
  constructor(
    readonly api: Api,
    readonly transit: string,
  ) {}

  static async on(api: Api): Promise<Holder> {
    return new Holder(api, await api.mount('transit'));
  }

  async call(action: string, body: object): Promise<any> {
    return (await this.api.setUp(`${this.transit}/${action}/k`, body)).data;
  }

  async read(path: string): Promise<any> {
    const reply = await this.api.read(`${this.transit}/${path}`);
    expect(reply.status, `${this.api.side}: ${path}`).toBe(200);
    return reply.data;
  }

  change(action: string, body: object = {}): Promise<unknown> {
    return this.api.setUp(`${this.transit}/keys/k/${action}`, body);
  }
}

function signatureOptions(type: string, thorough: boolean): Record<string, any>[] {
  const hashes = thorough ? HASHES : ['sha2-384'];
  const perHash = hashes.flatMap((hash_algorithm) => [
    { hash_algorithm },
    { hash_algorithm, prehashed: true },
  ]);
  const variants = RSA_SIZES.includes(type)
    ? [{}, { signature_algorithm: 'pkcs1v15' }, { salt_length: 'hash' }, { salt_length: 11 }]
    : [{}, { marshaling_algorithm: 'jws' }];
  return [
    ...perHash.flatMap((hashing) => variants.map((variant) => ({ ...hashing, ...variant }))),
    { hash_algorithm: 'none', prehashed: true, signature_algorithm: 'pkcs1v15' },
  ];
}

function inputFor(data: Buffer, { hash_algorithm: hash, prehashed }: Record<string, any>): string {
  if (!prehashed || hash === 'none') return base64(data);
  return createHash(hash.replace('sha2-', 'sha')).update(data).digest('base64');
}

async function expectSignatures(from: Holder, to: Holder, options: object[], key_version = 0) {
  for (const option of options) {
    const signed = { ...option, context, input: inputFor(message, option) };
    const { signature } = await from.call('sign', { ...signed, key_version });
    const other = { ...signed, input: inputFor(randomBytes(100), option) };
    const label = `${from.api.side} signs with ${JSON.stringify(option)}`;
    expect(await to.call('verify', { ...signed, signature }), label).toEqual({ valid: true });
    expect(await to.call('verify', { ...other, signature }), label).toEqual({ valid: false });
  }
}

async function expectCiphertexts(from: Holder, to: Holder, type: string, key_version = 0) {
  const bound = { context, associated_data: CIPHERS.includes(type) ? base64('row 7') : undefined };
  const { ciphertext } = await from.call('encrypt', { plaintext: input, key_version, ...bound });
  expect(await to.call('decrypt', { ciphertext, ...bound })).toEqual({ plaintext: input });
  return ciphertext;
}

async function expectSameKey(a: Holder, b: Holder, settings: any, version: number) {
  const { type } = settings;
  const hmac = { input, key_version: version };
  expect(await a.call('hmac', hmac)).toEqual(await b.call('hmac', hmac));
  if (CIPHERS.includes(type) || RSA_SIZES.includes(type)) {
    const one = await expectCiphertexts(a, b, type, version);
    const two = await expectCiphertexts(b, a, type, version);
    expect(one === two).toBe(settings.convergent_encryption === true);
  }
  if (!CIPHERS.includes(type) && type !== 'hmac') {
    await expectSignatures(a, b, signatureOptions(type, false), version);
    await expectSignatures(b, a, signatureOptions(type, false), version);
  }
}

async function carry(from: Holder, to: Holder): Promise<void> {
  await to.call('restore', { backup: (await from.read('backup/k')).backup, force: true });
}

/** Without what is a server's own, or is kept more finely by one. */
async function description(holder: Holder): Promise<object> {
  const key = await holder.read(`keys/k?context=YQ==`);
  const text = JSON.stringify({ ...key, soft_deleted: 0, backup_info: 0, restore_info: 0 });
  return JSON.parse(text.replace(/(T\d\d:\d\d:\d\d)[\d.]*Z/g, '$1Z'));
}

const SETTINGS: Record<string, unknown>[] = [
  ...KEY_TYPES.map((type) => ({ ...settingsFor(type) })),
  ...[...CIPHERS, 'ed25519'].map((type) => ({ type, derived: true })),
  ...CIPHERS.map((type) => ({ type, derived: true, convergent_encryption: true })),
];

for (const settings of SETTINGS) {
  for (const origin of ['keyturn', 'openbao']) {
    interchange(`a backup from ${origin} of ${JSON.stringify(settings)}`, async (...apis) => {
      if (origin === 'openbao') apis.reverse();
      const [home, away] = [await Holder.on(apis[0]), await Holder.on(apis[1])];
      await makeKey(home.api, `${home.transit}/keys/k`, { ...settings, ...PORTABLE });
      await carry(home, away);
      await expectSameKey(home, away, settings, 1);

      // A retired version travels too, and works again once it is allowed to.
      await away.change('rotate');
      await away.change('config', { min_decryption_version: 2, auto_rotate_period: '2400h' });
      await carry(away, home);
      expect(await description(home)).toEqual(await description(away));
      for (const holder of [home, away])
        await holder.change('config', { min_decryption_version: 1 });
      for (const version of [1, 2]) await expectSameKey(home, away, settings, version);
    });
  }
}

for (const origin of ['keyturn', 'openbao']) {
  interchange(`a trimmed key from ${origin} goes on rotating`, async (...apis) => {
    if (origin === 'openbao') apis.reverse();
    const [home, away] = [await Holder.on(apis[0]), await Holder.on(apis[1])];
    await makeKey(home.api, `${home.transit}/keys/k`, PORTABLE, 6);
    await home.change('config', { min_decryption_version: 5, min_encryption_version: 5 });
    await home.change('trim', { min_available_version: 3 });
    await carry(home, away);
    await away.change('rotate');
    await carry(away, home);
    const minimums = { min_decryption_version: 3, min_encryption_version: 3 };
    for (const holder of [home, away]) await holder.change('config', minimums);
    expect(await description(home)).toEqual(await description(away));
    for (const version of [3, 4, 5, 6, 7]) {
      await expectSameKey(home, away, { type: 'aes256-gcm96' }, version);
    }
  });
}

for (const type of [...CURVES, 'rsa-2048']) {
  interchange(`every signature option with ${type}`, async (keyturn, openbao) => {
    const [ours, theirs] = [await Holder.on(keyturn), await Holder.on(openbao)];
    await makeKey(keyturn, `${ours.transit}/keys/k`, { type, ...PORTABLE });
    await carry(ours, theirs);
    await expectSignatures(ours, theirs, signatureOptions(type, true));
    await expectSignatures(theirs, ours, signatureOptions(type, true));
  });
}

interchange('keys travel wrapped, in both directions', async (keyturn, openbao) => {
  const holders = [await Holder.on(keyturn), await Holder.on(openbao)] as const;
  for (const [from, to] of [holders, holders.toReversed() as [Holder, Holder]]) {
    const { public_key } = await to.read('wrapping_key');
    await from.api.setUp(`${from.transit}/keys/peer/import`, { type: 'rsa-4096', public_key });
    for (const type of ['aes256-gcm96', 'ed25519', 'ecdsa-p384', 'rsa-2048', 'hmac']) {
      const name = `${type}-from-${from.api.side}`;
      await makeKey(from.api, `${from.transit}/keys/${name}`, {
        ...settingsFor(type),
        ...PORTABLE,
      });
      const ciphertext = (await from.read(`byok-export/peer/${name}/1`)).keys[1];
      await to.api.setUp(`${to.transit}/keys/${name}/import`, { type, ciphertext, ...PORTABLE });
      const kind = { 'aes256-gcm96': 'encryption', hmac: 'hmac' }[type] ?? 'signing';
      const path = `export/${kind}-key/${name}`;
      expect(await to.read(path)).toEqual(await from.read(path));
    }
  }
});

interchange('imported keys derive alike, and back up alike', async (keyturn, openbao) => {
  const holders = [await Holder.on(keyturn), await Holder.on(openbao)] as const;
  const secret = randomBytes(32);
  for (const holder of holders) {
    const ciphertext = wrapForImport((await holder.read('wrapping_key')).public_key, secret);
    await holder.change('import', { type: 'aes256-gcm96', ciphertext, derived: true, ...PORTABLE });
  }
  const [ours, theirs] = holders;
  await expectCiphertexts(ours, theirs, 'aes256-gcm96');
  await carry(ours, theirs);
  await expectCiphertexts(theirs, ours, 'aes256-gcm96');
  await carry(theirs, ours);
  await expectCiphertexts(theirs, ours, 'aes256-gcm96');
  expect(await description(ours)).toEqual(await description(theirs));
});

for (const type of ['ed25519', 'ecdsa-p256', 'rsa-2048']) {
  interchange(`a backup of a public ${type} key alone`, async (keyturn, openbao) => {
    const [ours, theirs] = [await Holder.on(keyturn), await Holder.on(openbao)];
    await makeKey(keyturn, `${ours.transit}/keys/k`, { type });
    const { signature } = await ours.call('sign', { input });
    let public_key = (await ours.read('export/public-key/k')).keys[1];
    if (type === 'ed25519') {
      public_key = `-----BEGIN PUBLIC KEY-----\nMCowBQYDK2VwAyEA${public_key}\n-----END PUBLIC KEY-----\n`;
    }
    await theirs.change('import', { type, public_key, ...PORTABLE });
    await carry(theirs, ours);
    await carry(ours, theirs);
    for (const holder of [ours, theirs]) {
      expect(await holder.call('verify', { input, signature })).toEqual({ valid: true });
    }
  });
}
