/** The things that clients work on, and how each operation on one goes over HTTP. */
import type { Random } from '../random.js';
import type { Step } from './history.js';

export interface Subject {
  readonly name: string;
  /** Operations after which clients move on to another. */
  readonly lifetime: number;
  /** Must be acknowledged, in order, before the subject is used. */
  readonly setUp: (() => Step)[];
  /** The kinds of operation to draw from. */
  readonly mix: string[];
  readonly steps: Record<string, (random: Random) => Step>;
}

let serial = 0;

export function secret(): Subject {
  const name = `secret-${++serial}`;
  const path = `secret/data/${name}`;
  let latest = 0;
  const seen = (version: number) => ((latest = Math.max(latest, version)), version);
  const write = (kind: string, cas?: number, value = ++serial): Step => ({
    request: { kind, version: cas, value },
    http: ['POST', path, { data: { value }, options: { cas } }],
    refusal: [400, /check-and-set parameter did not match/],
    answer: ({ data }) => ({ version: seen(data.version) }),
  });
  return {
    name,
    lifetime: 200,
    setUp: [],
    mix: ['read', 'read', 'cas', 'cas', 'write'],
    steps: {
      read: () => ({
        request: { kind: 'read' },
        http: ['GET', path],
        onlyReads: true,
        refusal: [404, /"errors":\[\]/, { version: 0 }],
        answer: ({ data }) => ({ version: seen(data.metadata.version), value: data.data.value }),
      }),
      cas: () => write('cas', latest),
      write: () => write('write'),
    },
  };
}

export function key(): Subject {
  const name = `key-${++serial}`;
  const path = `transit/keys/${name}`;
  let latest = 1;
  const sealed: { version: number; value: number; ciphertext: string }[] = [];
  const answer = ({ data }: any) => {
    latest = Math.max(latest, data.latest_version);
    return { version: data.latest_version, value: data.min_decryption_version };
  };
  const encrypt = (value = ++serial): Step => ({
    request: { kind: 'encrypt' },
    http: ['POST', `transit/encrypt/${name}`, { plaintext: btoa(String(value)) }],
    onlyReads: true,
    answer({ data: { key_version: version, ciphertext } }) {
      sealed.push({ version, value, ciphertext });
      return { version };
    },
  });
  return {
    name,
    lifetime: 200,
    // Making a key that exists only reads it, so this is safe to repeat.
    setUp: [
      () => ({ request: { kind: 'read' }, http: ['POST', path], onlyReads: true, answer }),
      encrypt,
    ],
    mix: ['read', 'rotate', 'retire', 'encrypt', 'encrypt', 'decrypt', 'decrypt', 'decrypt'],
    steps: {
      read: () => ({ request: { kind: 'read' }, http: ['GET', path], onlyReads: true, answer }),
      rotate: () => ({ request: { kind: 'rotate' }, http: ['POST', `${path}/rotate`], answer }),
      retire(random) {
        const version = Math.max(latest - random.below(3), 1);
        return {
          request: { kind: 'retire', version },
          http: ['POST', `${path}/config`, { min_decryption_version: version }],
          answer,
        };
      },
      encrypt: () => encrypt(),
      decrypt(random) {
        const { version, value, ciphertext } = random.pick(sealed.slice(-8));
        return {
          request: { kind: 'decrypt', version, value },
          http: ['POST', `transit/decrypt/${name}`, { ciphertext }],
          onlyReads: true,
          refusal: [400, /too old/],
          answer: ({ data }) => ({ value: Number(atob(data.plaintext)) }),
        };
      },
    },
  };
}

/** One with no limit on its uses has a child, which must end when it does. */
export function token(uses: number): Subject {
  const values: string[] = [];
  const create = (): Step => ({
    request: values[0] ? { kind: 'use' } : { kind: 'create', value: uses },
    http: ['POST', 'auth/token/create', { policies: ['root'], num_uses: uses }],
    token: values[0],
    // Nobody learns the value of a token whose answer was lost.
    onlyReads: true,
    answer: ({ auth }) => (values.push(auth.client_token), {}),
  });
  return {
    name: `token-${++serial}`,
    lifetime: 24,
    setUp: uses ? [create] : [create, create],
    mix: [...Array(uses ? 12 : 6).fill('use'), 'read', 'read', 'read', 'revoke'],
    steps: {
      read: () => ({
        request: { kind: 'read' },
        http: ['POST', 'auth/token/lookup', { token: values[0] }],
        onlyReads: true,
        refusal: [403, /bad token/],
        answer: ({ data }) => ({ value: data.num_uses }),
      }),
      use: (random) => ({
        request: { kind: 'use' },
        http: ['GET', 'transit/config/keys'],
        token: random.pick(values),
        onlyReads: uses === 0,
        refusal: [403, /permission denied/],
        answer: () => ({}),
      }),
      revoke: () => ({
        request: { kind: 'revoke' },
        http: ['POST', 'auth/token/revoke', { token: values[0] }],
        answer: () => ({}),
      }),
    },
  };
}
