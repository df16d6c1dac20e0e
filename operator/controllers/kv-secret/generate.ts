import { generatePassword } from '../../../common/password.js';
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
  return generatePassword(length, rules);
}
