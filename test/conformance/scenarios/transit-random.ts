/** Seeded sequences of transit operations, in which old ciphertexts keep coming back. */
import fc from 'fast-check';
import { base64, PORTABLE } from '../../support/transit.js';
import { type Api, scenario } from '../harness/scenario.js';
import { DESCRIBES_KEYS } from '../transit-differences.js';

const STEPS = 250;

const version = fc.integer({ min: 0, max: 6 });
const step = fc.record({
  action: fc.constantFrom(
    ...(['create', 'create', 'rotate', 'rotate', 'read', 'config', 'config', 'trim'] as const),
    ...(['encrypt', 'encrypt', 'decrypt', 'decrypt', 'batch', 'rewrap'] as const),
    ...(['hmac', 'verify', 'delete'] as const),
  ),
  name: fc.constantFrom('a', 'b'),
  settings: fc.constantFrom(
    {},
    { type: 'aes128-gcm96', derived: true },
    { type: 'chacha20-poly1305', derived: true, convergent_encryption: true },
  ),
  config: fc.record(
    {
      min_decryption_version: fc.integer({ min: 1, max: 6 }),
      min_encryption_version: version,
      deletion_allowed: fc.constantFrom(false, false, true),
    },
    { requiredKeys: [] },
  ),
  version,
  data: fc.uint8Array({ maxLength: 40 }).map(base64),
  context: fc.constantFrom('YQ==', 'YQ==', 'YQ==', 'Yg==', ''),
  age: fc.nat(5),
});

async function sequence(api: Api, seed: number): Promise<void> {
  const transit = await api.mount('transit');
  const made = new Map<string, { ciphertexts: string[]; hmacs: object[] }>();
  for (const next of fc.sample(step, { seed, numRuns: STEPS })) {
    const { action, name, context, data, age } = next;
    const key = `${transit}/keys/${name}`;
    const call = (route: string, body: object) => api.write(`${transit}/${route}/${name}`, body);
    if (!made.has(name)) made.set(name, { ciphertexts: ['vault:v1:AAAA'], hmacs: [] });
    const { ciphertexts, hmacs } = made.get(name)!;
    const ciphertext = ciphertexts[age % ciphertexts.length];

    if (action === 'create') {
      const { status } = await api.read(key);
      if (status === 404) await api.write(key, { ...next.settings, ...PORTABLE });
    } else if (action === 'read') await api.read(key);
    else if (action === 'rotate') await api.write(`${key}/rotate`);
    else if (action === 'config') await api.write(`${key}/config`, next.config);
    else if (action === 'delete') await api.delete(key);
    else if (action === 'decrypt') await call(action, { ciphertext, context });
    else if (action === 'verify') await call(action, hmacs[age] ?? { input: data });
    else if (action === 'trim') {
      await api.write(`${key}/trim`, { min_available_version: next.version });
    } else if (action === 'batch') {
      const batch_input = ciphertexts.slice(0, 8).map((ciphertext) => ({ ciphertext, context }));
      await call(age % 2 ? 'decrypt' : 'rewrap', { batch_input });
    } else if (action === 'hmac') {
      const reply = await call(action, { input: data });
      if (reply.data) hmacs.unshift({ input: data, hmac: reply.data.hmac });
    } else if (action === 'rewrap' || (await api.read(key)).status === 200) {
      const body = action === 'encrypt' ? { plaintext: data } : { ciphertext };
      const reply = await call(action, { ...body, context });
      if (reply.data) ciphertexts.unshift(reply.data.ciphertext);
    }
  }
}

for (let seed = 1; seed <= 6; seed++) {
  scenario(`seed ${seed}`, (api) => sequence(api, seed), DESCRIBES_KEYS);
}
