/** Values for a route's fields: awkward ones, and those that the engine itself has given out. */
import fc from 'fast-check';
import { ExactNumber } from '../../../common/json.js';
import type { Random } from '../random.js';
import { SEED } from '../settings.js';
import { anyText, AWKWARD } from './text.js';

export interface Schema {
  type?: string;
  format?: string;
  description?: string;
  items?: Schema;
}

const TEXTS = [...AWKWARD, ...fc.sample(anyText, { seed: SEED, numRuns: 100 })];
const JSON_VALUES = fc.sample(fc.jsonValue({ maxDepth: 2 }), { seed: SEED, numRuns: 200 });
const EXACT = ['1e400', '1.0', '-0', '9223372036854775808'].map((text) => new ExactNumber(text));
const INTEGERS = [
  0,
  1,
  1,
  2,
  3,
  -1,
  32,
  256,
  384,
  65_536,
  2 ** 31,
  2 ** 32,
  2 ** 53 - 1,
  -(2 ** 53 - 1),
];
const DURATIONS = ['0', '1ns', '1s', '1h', '24h', '2562047h', '-1h', '-2562047h', 3600, 0.5];
/** Names under `.test` and the addresses for documentation lead nowhere. */
const SHAPED = [
  ...[
    'a.test',
    '*.a.test',
    'é.test',
    'xn--.test',
    'a@a.test',
    'https://a.test/',
    'spiffe://a.test/é',
  ],
  ...[
    '192.0.2.1',
    '192.0.2.0/24',
    '2001:db8::1',
    '2001:db8::/129',
    '1.2.3',
    '9.99.1',
    '1.2;UTF8:a',
  ],
  ...[
    '2030-06-01T00:00:00Z',
    '0000-01-01T00:00:00Z',
    '9999-12-31T23:59:59Z',
    '2030-02-31T25:00:00Z',
  ],
  ...['aGk=', 'A'.repeat(43) + '=', 'vault:v1:', 'vault:v1:aGk=', 'hvs.a', 'hvb.a', '01:02', 'a=b'],
  ...['a'.repeat(300), 'a'.repeat(70_000), 'path "a" { policy = "read" }', 'default', 'root'],
];

export class Values {
  /** By the name of the member that held them. */
  private readonly learnt = new Map<string, string[]>();

  constructor(private readonly random: Random) {}

  /** Keeps the identifiers, ciphertexts and certificates in an answer, which no generator finds. */
  learn(value: unknown, name: string): void {
    if (Array.isArray(value)) for (const item of value.slice(0, 5)) this.learn(item, name);
    else if (typeof value === 'string' && value && name !== 'request_id') {
      const known = this.learnt.get(name) ?? [];
      if (!known.includes(value))
        known[known.length < 12 ? known.length : this.random.below(12)] = value;
      this.learnt.set(name, known);
    } else if (typeof value === 'object' && value) {
      for (const [key, item] of Object.entries(value).slice(0, 60)) this.learn(item, key);
    }
  }

  text(name: string, description = ''): string {
    const { pick, below } = this.random;
    const words = name.replace(/s$/, '').split('_');
    const related = [...this.learnt.keys()].filter((key) =>
      key.split('_').some((word) => words.includes(word)),
    );
    const known = this.learnt.get(name) ?? this.learnt.get(pick(related));
    const choice = below(10);
    if (known && choice < 4) return pick(known);
    if (known && choice < 6) return this.damage(pick(known));
    // A description names the values of an enumeration.
    if (description && below(3) === 0) return pick(description.match(/\w[\w-]*/g) ?? ['a']);
    return pick(pick([['a', 'b'], SHAPED, SHAPED, TEXTS]));
  }

  of(name: string, { type, format, description, items }: Schema, depth = 0): unknown {
    const { pick, below } = this.random;
    const several = <T>(make: () => T) => Array.from({ length: below(4) }, make);
    if (below(8) === 0)
      return pick<unknown>(pick<unknown[]>([JSON_VALUES, EXACT, TEXTS, [null, [null], [[]]]]));
    if (format === 'duration') return pick(DURATIONS);
    if (type === 'integer') return pick(INTEGERS);
    if (type === 'boolean') return below(2) === 0;
    if (type === 'array') return several(() => this.of(name, { description, ...items }, depth + 1));
    if (type === 'string' || depth > 2) return this.text(name, description);
    const keys = [...this.learnt.keys(), ...(description?.match(/\w+/g) ?? []), '__proto__'];
    return Object.fromEntries(
      several(() =>
        pick(pick([keys, ['plaintext', 'ciphertext', 'input', 'context', 'version', 'cas']])),
      ).map((key) => [
        key,
        this.of(key, { type: pick(['string', 'string', 'integer', 'object']) }, depth + 1),
      ]),
    );
  }

  /** One changed character leaves base64 and PEM readable, so the damage reaches what is inside. */
  private damage(text: string): string {
    const { pick, below } = this.random;
    const at = below(text.length);
    const insert = below(3) ? pick([...'AB/+z09']) : pick(TEXTS);
    return text.slice(0, at) + insert + (below(8) ? text.slice(at + 1) : '');
  }
}
