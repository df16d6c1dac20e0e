import { z } from 'zod';
import { commonStatus, type Definition } from './definition.js';
import {
  count,
  DATA_KEY,
  dataKey,
  deletionPolicy,
  exactlyOne,
  kvPath,
  objectName,
  storeRef,
  timestamp,
  withRules,
} from './fields.js';

const MAX_KEYS = 256;
const MAX_LENGTH = 1024;
const DEFAULT_LENGTH = 32;

const charsetRule = z.strictObject({
  charset: z.string().min(1).max(256).describe('The characters.'),
  minChars: count.max(MAX_LENGTH).default(0).describe('How many of them there must be, at least.'),
});

const generate = withRules(
  z.strictObject({
    length: count.min(4).max(MAX_LENGTH).default(DEFAULT_LENGTH).describe('Number of characters.'),
    rules: z
      .array(charsetRule)
      .min(1)
      .max(16)
      .optional()
      .describe('The value is drawn from all of these sets. Unset: ASCII letters and digits.'),
  }),
  {
    cel:
      '!has(self.rules) || self.rules.map(r, has(r.minChars) ? r.minChars : 0).sum() <= ' +
      `(has(self.length) ? self.length : ${DEFAULT_LENGTH})`,
    holds: ({ length, rules = [] }) => rules.reduce((sum, r) => sum + r.minChars, 0) <= length,
    message: 'the minChars of the rules add up to more than length',
  },
);
export type Generate = z.output<typeof generate>;

const source = withRules(
  z.strictObject({
    value: z.string().optional().describe('The value itself. Whoever reads this resource sees it.'),
    generate: generate.optional().describe('A random value, made only if the store has none.'),
    secretKeyRef: z
      .strictObject({
        name: objectName.describe('Name of the Secret.'),
        key: dataKey.describe('Key in the Secret.'),
      })
      .optional()
      .describe('Follows a key of a Kubernetes Secret in the same namespace.'),
    encrypted: z.string().optional().describe('The output of "keyturn encrypt". Safe in git.'),
  }),
  exactlyOne('value', 'generate', 'secretKeyRef', 'encrypted'),
);
export type Source = z.output<typeof source>;

export const kvSecret = {
  plural: 'kvsecrets',
  shortNames: ['ktsecret'],
  description: 'A secret in the KV mount of a Keyturn SecretStore.',
  spec: z.strictObject({
    storeRef,
    path: kvPath.describe('Where the secret is, below secret/. Cannot be changed.'),
    data: z
      .record(dataKey, source)
      .refine((data) => Object.keys(data).length > 0, 'expected at least one key')
      .refine((data) => Object.keys(data).length <= MAX_KEYS, `expected at most ${MAX_KEYS} keys`)
      .meta({
        minProperties: 1,
        maxProperties: MAX_KEYS,
        'x-kubernetes-validations': [
          {
            rule: `self.all(key, key.matches('${DATA_KEY}'))`,
            message: 'keys may have only letters, digits, "-", "_" and "."',
          },
        ],
      })
      .describe('Every key of the secret, each with exactly one source.'),
    syncTo: z
      .strictObject({ name: objectName.describe('Name of the Secret.') })
      .optional()
      .describe('Mirrors the secret into a Kubernetes Secret, which this resource makes and owns.'),
    deletionPolicy,
  }),
  status: z.object({
    ...commonStatus,
    version: count.optional().describe('The KV version that matches the spec. 0 in KV version 1.'),
    versionTime: timestamp.optional().describe('When that version was written.'),
    generatedKeys: z
      .array(z.string())
      .optional()
      .describe('Keys whose generated value is known to have been stored.'),
    syncedSecret: z.string().optional().describe('The Kubernetes Secret that mirrors this one.'),
  }),
  immutable: ['storeRef.name', 'path'],
  columns: [
    { name: 'Store', type: 'string', jsonPath: '.spec.storeRef.name' },
    { name: 'Path', type: 'string', jsonPath: '.spec.path' },
    { name: 'Version', type: 'integer', jsonPath: '.status.version' },
  ],
} satisfies Definition;
