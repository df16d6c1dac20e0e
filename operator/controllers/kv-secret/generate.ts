import { randomInt } from 'node:crypto';
import type { SpecOf } from '../../../crds/index.js';
import type { Generate } from '../../../crds/kv-secret.js';

/** Safe in a URL, a shell and every file format without escaping. */
const DEFAULT_RULES = [
  { charset: 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789', minChars: 0 },
];

export function generatedKeysOf({ data }: SpecOf<'KvSecret'>): [key: string, how: Generate][] {
  return Object.entries(data).flatMap(([key, { generate }]) => (generate ? [[key, generate]] : []));
}

export function generateValue({ length, rules = DEFAULT_RULES }: Generate): string {
  const chosen: string[] = [];
  const draw = (charset: string, count: number): void => {
    // A character that is listed twice must not be twice as likely.
    const characters = [...new Set(charset)];
    for (let drawn = 0; drawn < count; drawn++) {
      // Inserting at a random place shuffles the required characters in among the rest.
      chosen.splice(
        randomInt(chosen.length + 1),
        0,
        characters[randomInt(characters.length)] ?? '',
      );
    }
  };
  for (const { charset, minChars } of rules) draw(charset, minChars);
  draw(rules.map(({ charset }) => charset).join(''), length - chosen.length);
  return chosen.join('');
}
