import { z } from 'zod';
import { commonStatus, type Definition } from './definition.js';
import { count, deletionPolicy, duration, objectName, PATH_SEGMENT, withRules } from './fields.js';
import { pkiStatus, storePki } from './store-pki.js';

const kvPattern = z
  .string()
  .max(512)
  .regex(
    new RegExp(`^(${PATH_SEGMENT}/)*(${PATH_SEGMENT}\\*?|\\*)$`),
    'expected a path such as db/main or db/*; "*" can only come last',
  );

const keyPattern = z
  .string()
  .max(253)
  .regex(/^(\w[-\w.]*\*?|\*)$/, 'expected the name of a key, such as orders, orders-* or *');

const rolePattern = z
  .string()
  .max(128)
  .regex(/^(\w[-\w.]*\*?|\*)$/, 'expected the name of a role, such as web, web-* or *');

const list = (item: z.ZodString, description: string): z.ZodDefault<z.ZodArray<z.ZodString>> =>
  z.array(item).max(256).default([]).describe(description);

const grant = z.strictObject({
  serviceAccounts: z
    .array(objectName)
    .min(1)
    .max(256)
    .describe('ServiceAccounts in the namespace of this store.'),
  kv: z
    .strictObject({
      read: list(kvPattern, 'Secrets to read, list and follow.'),
      write: list(kvPattern, 'Secrets to create, change, delete and undelete, but not destroy.'),
    })
    .prefault({})
    .describe('KV paths. A final "*" stands for any ending.'),
  transit: z
    .strictObject({
      encrypt: list(keyPattern, 'Keys to encrypt with.'),
      decrypt: list(keyPattern, 'Keys to decrypt with.'),
      rewrap: list(keyPattern, 'Keys whose ciphertexts may be moved to the latest version.'),
      sign: list(keyPattern, 'Keys to sign with.'),
      verify: list(keyPattern, 'Keys to verify signatures with.'),
    })
    .prefault({})
    .describe('Names of transit keys. A final "*" stands for any ending.'),
  pki: z
    .strictObject({
      issue: list(rolePattern, 'Roles to get a certificate and its key from.'),
      sign: list(rolePattern, 'Roles to have a certificate request signed by.'),
    })
    .prefault({})
    .describe('Names of PKI roles. A final "*" stands for any ending.'),
  policy: z
    .string()
    .max(65536)
    .default('')
    .describe('A further ACL policy, in HCL or JSON. Its paths are relative to this store.'),
});
export type Grant = z.output<typeof grant>;

const kv = withRules(
  z.strictObject({
    version: z
      .int32()
      .min(1)
      .max(2)
      .default(2)
      .describe('2 keeps a history of each secret, 1 does not. Cannot be changed.'),
    maxVersions: count.optional().describe('Versions to keep of each secret. Unset or 0 keeps 10.'),
    casRequired: z.boolean().optional().describe('Refuse writes that do not use check-and-set.'),
    deleteVersionAfter: duration
      .optional()
      .describe('Age at which a version is deleted. Unset or 0s means never.'),
  }),
  {
    cel:
      '!has(self.version) || self.version == 2 || ' +
      '!(has(self.maxVersions) || has(self.casRequired) || has(self.deleteVersionAfter))',
    holds: ({ version, ...settings }) => version === 2 || Object.keys(settings).length === 0,
    message: 'maxVersions, casRequired and deleteVersionAfter need version 2',
  },
);

export const secretStore = {
  plural: 'secretstores',
  shortNames: ['ktstore'],
  description: 'An isolated part of the Keyturn engine, with its own secrets, keys and policies.',
  spec: z
    .strictObject({
      kv: kv.prefault({}).describe('Settings of the KV mount, secret/.'),
      pki: storePki.optional().describe('A certificate authority, mounted at pki/.'),
      access: z
        .array(grant)
        .max(256)
        .default([])
        .describe('Who may do what. Grants add up, and a ServiceAccount with none cannot log in.'),
      deletionPolicy,
    })
    .prefault({}),
  status: z.object({
    ...commonStatus,
    engineNamespace: z
      .string()
      .optional()
      .describe('The value of X-Vault-Namespace that reaches this store.'),
    publicKey: z.string().optional().describe('The key to give to "keyturn encrypt", in PEM.'),
    pki: pkiStatus.optional().describe('The certificate authority.'),
  }),
  immutable: ['kv.version'],
  columns: [{ name: 'Engine Namespace', type: 'string', jsonPath: '.status.engineNamespace' }],
} satisfies Definition;
