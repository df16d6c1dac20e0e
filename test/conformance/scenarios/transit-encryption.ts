import { base64, CIPHERS } from '../../support/transit.js';
import { sameLength, scenario } from '../harness/scenario.js';
import {
  BAD_INPUT,
  badInputReworded,
  DESCRIBES_KEYS,
  makeKey,
  OWN_KEYS,
  reworded,
} from '../transit-differences.js';

const plaintext = base64('4111 1111 1111 1111');
const [context, other] = [base64('tenant-1'), base64('tenant-2')];

scenario(
  'round trips, with contexts and associated data',
  async (api) => {
    const transit = await api.mount('transit');
    const modes = [{}, { derived: true }, { derived: true, convergent_encryption: true }];
    for (const type of CIPHERS) {
      for (const [index, mode] of modes.entries()) {
        const call = (action: string, body: object) =>
          api.write(`${transit}/${action}/${type}-${index}`, body);
        await makeKey(api, `${transit}/keys/${type}-${index}`, { type, ...mode }, 2);
        await call('encrypt', { plaintext: '' });
        const bound = { context, associated_data: base64('row 7') };
        const { ciphertext } = (await call('encrypt', { plaintext, ...bound })).data;
        await call('decrypt', { ciphertext, ...bound });
        await call('decrypt', { ciphertext, ...bound, context: other });
        await call('decrypt', { ciphertext, context });
        await call('decrypt', { ciphertext });
        const old = await call('encrypt', { plaintext, context, key_version: 1 });
        const fresh = await call('rewrap', { ciphertext: old.data.ciphertext, context });
        await call('decrypt', { ciphertext: fresh.data.ciphertext, context });
      }
    }
  },
  OWN_KEYS,
);

scenario(
  'rewrapping with associated data',
  async (api) => {
    const transit = await api.mount('transit');
    const associated_data = base64('row 7');
    const { data } = await api.write(`${transit}/encrypt/k`, { plaintext, associated_data });
    await api.write(`${transit}/rewrap/k`, { ciphertext: data.ciphertext });
    await api.write(
      `${transit}/rewrap/k`,
      { ciphertext: data.ciphertext, associated_data },
      { differs: { 'transit-rewrap-data': ['*'] }, ours: { status: 200 } },
    );
  },
  OWN_KEYS,
);

scenario(
  'RSA, and keys that cannot encrypt',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/rsa`, { type: 'rsa-2048' }, 2);
    const encrypt = `${transit}/encrypt/rsa`;
    const old = await api.write(encrypt, { plaintext: base64('x'.repeat(190)), key_version: 1 });
    const { data } = await api.write(`${transit}/rewrap/rsa`, { ciphertext: old.data.ciphertext });
    await api.write(`${transit}/decrypt/rsa`, { ciphertext: data.ciphertext });
    await api.write(encrypt, { plaintext: base64('x'.repeat(191)) }, badInputReworded(/too long/));
    await api.write(encrypt, { plaintext, associated_data: 'YQ==' }, reworded(/non-AEAD/));
    await api.write(
      `${transit}/decrypt/rsa`,
      { ciphertext: data.ciphertext.replace(':v2:', ':v1:') },
      badInputReworded(/decryption error/),
    );
    await api.write(
      encrypt,
      { plaintext, padding_scheme: 'pkcs1v15' },
      { differs: { 'transit-rsa-padding': ['*'] }, ours: { status: 400 } },
    );

    await makeKey(api, `${transit}/keys/signer`, { type: 'ed25519' });
    await api.write(`${transit}/encrypt/signer`, { plaintext });
    await api.write(`${transit}/datakey/wrapped/signer`);
    for (const action of ['decrypt', 'rewrap']) {
      await api.write(`${transit}/${action}/signer`, { ciphertext: 'vault:v1:AAAA' });
      await api.write(`${transit}/${action}/absent`, { ciphertext: 'vault:v1:AAAA' });
    }
  },
  OWN_KEYS,
);

scenario(
  'bad input, and versions out of range',
  async (api) => {
    const transit = await api.mount('transit');
    const [encrypt, decrypt] = [`${transit}/encrypt/k`, `${transit}/decrypt/k`];
    await makeKey(api, `${transit}/keys/k`, {}, 4);
    await api.write(encrypt, {});
    const texts = ['!', 'Y', 'YQ', 'YQ=', 'YQ=a', 'YQ==YQ==', 'YWI', 'YWI=', '=', 'Y===', 'YR=='];
    for (const text of [
      ...texts,
      'Y\nQ=\r\n=\n',
      'YQ\n',
      'YQ=\n',
      'Y Q==',
      '-_-_',
      'YWJjé',
      null,
    ]) {
      await api.write(encrypt, { plaintext: text });
    }
    await api.write(encrypt, { plaintext, context: '!' });
    await api.write(encrypt, { plaintext, associated_data: '!' }, BAD_INPUT);
    await api.write(encrypt, { plaintext, nonce: base64('twelve bytes') });

    const first = (await api.write(encrypt, { plaintext, key_version: 1 })).data.ciphertext;
    const body = first.slice('vault:v1:'.length);
    const ciphertexts = ['', 'x', 'vault:v1', 'vault:vx:', 'vault:v1:!', 'vault:v1:'];
    for (const label of ['-1', '0', '01', '+1', '2', '5']) {
      ciphertexts.push(`vault:v${label}:${body}`);
    }
    for (const ciphertext of [...ciphertexts, `vault:v1:${body.slice(0, 20)}`]) {
      await api.write(decrypt, { ciphertext });
    }

    await api.setUp(`${transit}/keys/k/config`, { min_decryption_version: 2 });
    await api.write(decrypt, { ciphertext: first });
    await api.write(`${transit}/rewrap/k`, { ciphertext: first });
    await api.write(encrypt, { plaintext, key_version: 1 }, reworded(/minimum decryption/));
    await api.setUp(`${transit}/keys/k/config`, { min_encryption_version: 3 });
    for (const key_version of [-1, 2, 3, 5]) await api.write(encrypt, { plaintext, key_version });
  },
  OWN_KEYS,
);

scenario(
  'batches',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/k`, {}, 2);
    const batch = (action: string, batch_input: unknown[], more = {}, options = {}) =>
      api.write(`${transit}/${action}/k`, { batch_input, ...more }, options);
    const good = [{ plaintext, reference: 'a', key_version: 1 }, { plaintext: '' }];
    const { data } = await batch('encrypt', good, { plaintext: '!', key_version: 1 });
    const mixed = [...good, { plaintext: '!', reference: 'b' }, { plaintext, key_version: 3 }];
    await batch('encrypt', mixed);
    await batch('encrypt', mixed, { partial_failure_response_code: 207 });
    await batch('encrypt', [{ plaintext: '!' }], { partial_failure_response_code: 200 });

    const sealed = data.batch_results.map(({ ciphertext, reference }: any) => ({
      ciphertext,
      reference,
    }));
    const broken = [...sealed, { ciphertext: 'x', reference: 'c' }, { ciphertext: '' }];
    for (const action of ['decrypt', 'rewrap']) {
      await batch(action, sealed);
      await batch(action, broken);
      await batch(action, broken.slice(2));
    }
    await batch('decrypt', broken, { partial_failure_response_code: 200 });
    await batch('rewrap', [{ ...sealed[1], key_version: 1 }, {}]);

    for (const action of ['encrypt', 'decrypt', 'rewrap']) {
      const item = { ...sealed[0], plaintext };
      await batch(action, []);
      await batch(action, [item, { ...item, context }]);
      await batch(action, [7], {}, badInputReworded(/expected a map/));
    }
    const failed = { error: 'missing plaintext to encrypt' };
    await batch('encrypt', [{ plaintext }, {}], undefined, {
      differs: { 'transit-batch-items': ['*'] },
      ours: { status: 400, data: { batch_results: [{ key_version: 2 }, failed] } },
    });
  },
  OWN_KEYS,
);

scenario(
  'the key that encrypting makes',
  async (api) => {
    const transit = await api.mount('transit');
    const requests = [
      {},
      { context },
      { context, convergent_encryption: true, type: 'chacha20-poly1305' },
      { batch_input: [{ plaintext, context }], type: 'aes128-gcm96' },
      { convergent_encryption: true },
      { type: 'rot13' },
      { type: 'ecdsa-p256' },
    ];
    for (const [index, request] of requests.entries()) {
      await api.write(`${transit}/encrypt/k${index}`, { plaintext, ...request });
      await api.read(`${transit}/keys/k${index}`);
    }
  },
  DESCRIBES_KEYS,
);

scenario(
  'data keys',
  async (api) => {
    const transit = await api.mount('transit');
    await makeKey(api, `${transit}/keys/k`, { derived: true }, 2);
    const bound = { context, associated_data: 'YQ==' };
    for (const bits of [undefined, 128, 512]) {
      await api.write(`${transit}/datakey/wrapped/k`, { context, bits, key_version: 1 });
      const { data } = await api.write(
        `${transit}/datakey/plaintext/k`,
        { ...bound, bits },
        { varies: { 'data.plaintext': sameLength } },
      );
      // Agrees only if each server gives back the key that it showed.
      await api.write(`${transit}/decrypt/k`, { ...bound, ciphertext: data.ciphertext });
    }
    for (const body of [{}, { context: '!' }, { context, bits: 64 }, { context, key_version: 3 }]) {
      await api.write(`${transit}/datakey/wrapped/k`, body);
    }
    await api.write(`${transit}/datakey/other/k`, { context });
    await api.write(`${transit}/datakey/wrapped/absent`);
  },
  OWN_KEYS,
);
