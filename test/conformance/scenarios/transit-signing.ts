import { base64, HASHES } from '../../support/transit.js';
import { sameLength, scenario } from '../harness/scenario.js';
import {
  BAD_INPUT,
  badInputReworded,
  makeKey,
  OWN_KEYS,
  reworded,
} from '../transit-differences.js';

const [input, forged, context] = [base64('a message'), base64('another'), base64('tenant')];
const LABELS = ['x', 'vault:v1', 'vault:vx:', 'vault:v0:', 'vault:v1:', 'vault:v5:', 'vault:v4:!'];
const MINIMUMS = { min_decryption_version: 2, min_encryption_version: 3 };

scenario(
  'signs and verifies',
  async (api) => {
    const transit = await api.mount('transit');
    for (const type of ['ed25519', 'ecdsa-p384', 'rsa-2048']) {
      await makeKey(api, `${transit}/keys/${type}`, { type }, 2);
      const [sign, verify] = [`${transit}/sign/${type}`, `${transit}/verify/${type}`];
      const { signature } = (await api.write(`${sign}/sha2-512`, { input, key_version: 1 })).data;
      await api.write(`${verify}/sha2-512`, { input, signature, hash_algorithm: 'sha1' });
      await api.write(verify, { input, signature, hash_algorithm: 'sha2-512' });
      await api.write(verify, { input, signature, algorithm: 'sha2-512' });
      await api.write(verify, { input, signature });
      await api.write(`${verify}/sha2-512`, { input: forged, signature });
      for (const marshaling_algorithm of ['asn1', 'jws', 'pem']) {
        for (const body of ['YQ==', 'AAAA']) {
          await api.write(verify, { input, signature: `vault:v1:${body}`, marshaling_algorithm });
        }
      }
      const empty = await api.write(sign, {});
      await api.write(verify, { signature: empty.data.signature });
      await api.write(`${sign}/none`, { input });
      await api.write(`${sign}/md5`, { input });
    }
  },
  OWN_KEYS,
);

scenario(
  'refuses options that do not fit',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/rsa`, { type: 'rsa-2048' });
    const sign = `${transit}/sign/rsa`;
    for (const salt_length of [-2, -1, 0, 222, 'HASH', 'long']) {
      await api.write(sign, { input, salt_length });
    }
    await api.write(sign, { input, salt_length: 223 }, BAD_INPUT);
    await api.write(sign, { input, signature_algorithm: 'raw' }, BAD_INPUT);
    await api.write(sign, { input, prehashed: true }, badInputReworded(/digest of 32 bytes/));
    await api.write(`${sign}/none`, { input, prehashed: true });
    await api.write(
      `${sign}/none`,
      { input: base64('x'.repeat(246)), prehashed: true, signature_algorithm: 'pkcs1v15' },
      BAD_INPUT,
    );
    await makeKey(api, `${transit}/keys/ec`, { type: 'ecdsa-p256' });
    await api.write(`${transit}/sign/ec`, { input: '', prehashed: true }, BAD_INPUT);

    await makeKey(api, `${transit}/keys/aes`);
    for (const name of ['aes', 'absent']) {
      await api.write(`${transit}/sign/${name}`, { input });
      await api.write(`${transit}/verify/${name}`, { input, signature: 'vault:v1:AAAA' });
    }
  },
  OWN_KEYS,
);

scenario(
  'versions, contexts and batches of signatures',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/k`, { type: 'ed25519', derived: true }, 4);
    await api.setUp(`${transit}/keys/k/config`, MINIMUMS);
    const [sign, verify] = [`${transit}/sign/k`, `${transit}/verify/k`];
    const { signature } = (await api.write(sign, { input, context, key_version: 3 })).data;
    for (const key_version of [-1, 2, 5]) {
      await api.write(sign, { input, context, key_version }, BAD_INPUT);
    }
    await api.write(sign, { input }, BAD_INPUT);
    await api.write(sign, { input: '!', context });
    await api.write(sign, { input, context: '!' });
    await api.write(verify, { input, signature }, BAD_INPUT);
    await api.write(verify, { input, context });
    for (const label of LABELS) await api.write(verify, { input, context, signature: label });

    await api.write(sign, { batch_input: [] });
    await api.write(sign, { batch_input: [{ input, context, reference: 'a' }, {}, { input }] });
    const item = { input, context, signature };
    const batches = [
      [{ ...item, reference: 'a' }, { ...item, context: forged }, { signature }],
      [item, { ...item, signature: 'x' }],
      [item, { input }],
      [item, { input, hmac: signature }],
      [{ input }],
      [],
    ];
    for (const batch_input of batches) await api.write(verify, { batch_input });
  },
  OWN_KEYS,
);

scenario(
  'HMACs',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/k`, {}, 4);
    await api.setUp(`${transit}/keys/k/config`, MINIMUMS);
    const [make, verify] = [`${transit}/hmac/k`, `${transit}/verify/k`];
    for (const algorithm of HASHES) {
      const { hmac } = (await api.write(`${make}/${algorithm}`, { input })).data;
      await api.write(make, { input, algorithm });
      await api.write(`${verify}/${algorithm}`, { input, hmac });
      await api.write(verify, { input, hmac, algorithm });
      await api.write(verify, { input, hmac, hash_algorithm: algorithm });
      await api.write(verify, { input, hmac });
    }
    for (const key_version of [-1, 2, 3, 5]) await api.write(make, { input, key_version });
    for (const body of [{}, { input: '' }, { input: '!' }]) await api.write(make, body);
    await api.write(`${make}/none`, { input });
    await api.write(`${make}/md5`, { input }, reworded(/invalid hash algorithm "md5"/));
    await api.write(`${transit}/hmac/absent`, { input });
    await api.write(`${transit}/verify/absent`, { input, hmac: 'vault:v1:' });
    for (const hmac of LABELS) await api.write(verify, { input, hmac });

    await api.write(make, { batch_input: [] });
    const batch_input = [{ input, reference: 'a' }, {}, { input: '!' }];
    const [{ hmac }] = (await api.write(make, { batch_input })).data.batch_results;
    await api.write(
      verify,
      { batch_input: [{ input, hmac, reference: 'a' }, { input: forged, hmac }, { hmac }] },
      {
        differs: {
          'transit-hmac-invalid': {
            'data.batch_results.*.valid': (ours, theirs) => ours === false && theirs === undefined,
          },
        },
      },
    );
  },
  OWN_KEYS,
);

for (const place of ['transit', 'sys/tools']) {
  scenario(`hashes and random bytes in ${place}`, async (api) => {
    const base = place === 'transit' ? await api.mount(place) : place;
    for (const algorithm of [...HASHES, 'none']) {
      await api.write(`${base}/hash/${algorithm}`, { input });
      await api.write(`${base}/hash`, { input, algorithm, format: 'base64' });
    }
    for (const body of [{}, { input: '' }, { input: '!' }, { input, format: 'octal' }]) {
      await api.write(`${base}/hash`, body);
    }

    const random = api.with({ varies: { 'data.random_bytes': sameLength } });
    for (const path of ['', '/7', '/0', '/all', '/seal/9', '/platform/131072', '/moon/4']) {
      await random.write(`${base}/random${path}`);
    }
    for (const body of [{ bytes: 5, format: 'hex' }, { bytes: 131073 }, { format: 'octal' }]) {
      await random.write(`${base}/random`, body);
    }
    await random.write(`${base}/random/4`, { bytes: 8 });
    await api.write(`${base}/random/many`, {}, reworded(/not a number/));
  });
}
