import { z } from 'zod';
import { commonStatus, type Definition } from './definition.js';
import {
  backupStatus,
  count,
  deletionPolicy,
  storeRef,
  timestamp,
  toggle,
  withRules,
} from './fields.js';

const KEY_TYPES = [
  'aes128-gcm96',
  'aes256-gcm96',
  'chacha20-poly1305',
  'ed25519',
  'ecdsa-p256',
  'ecdsa-p384',
  'ecdsa-p521',
  'rsa-2048',
  'rsa-3072',
  'rsa-4096',
  'hmac',
] as const;

export const transitKey = {
  plural: 'transitkeys',
  shortNames: ['ktkey'],
  description: 'A key that encrypts or signs inside the engine, under the name of this resource.',
  spec: withRules(
    z.strictObject({
      storeRef,
      type: z.enum(KEY_TYPES).default('aes256-gcm96').describe('The algorithm. Cannot be changed.'),
      derived: toggle('Derive a key from the context of each call. Cannot be changed.'),
      convergentEncryption: toggle(
        'Give equal plaintexts equal ciphertexts. Needs derived. Cannot be changed.',
      ),
      exportable: toggle('Let the key be exported. Once on, it cannot be turned off.'),
      allowPlaintextBackup: toggle('Let the key be backed up. Once on, it cannot be turned off.'),
      minDecryptionVersion: count
        .min(1)
        .optional()
        .describe('Versions below this do not decrypt. A RotationPolicy may raise it further.'),
      minEncryptionVersion: count
        .optional()
        .describe('Versions below this do not encrypt. 0 sets no limit.'),
      deletionPolicy,
    }),
    {
      cel:
        '!has(self.convergentEncryption) || !self.convergentEncryption || ' +
        '(has(self.derived) && self.derived)',
      holds: (spec) => !spec.convergentEncryption || spec.derived,
      message: 'convergentEncryption needs derived: true',
    },
  ),
  status: z.object({
    ...commonStatus,
    type: z.string().optional().describe('The algorithm of the key in the engine.'),
    latestVersion: count.optional().describe('The version that encrypts.'),
    latestVersionTime: timestamp.optional().describe('When that version was made.'),
    minDecryptionVersion: count.optional().describe('The oldest version that decrypts.'),
    backup: backupStatus,
    appliedMinDecryptionVersion: count
      .optional()
      .describe('The value of spec.minDecryptionVersion that was last applied.'),
  }),
  immutable: ['storeRef.name', 'type', 'derived', 'convergentEncryption'],
  columns: [
    { name: 'Store', type: 'string', jsonPath: '.spec.storeRef.name' },
    { name: 'Type', type: 'string', jsonPath: '.status.type' },
    { name: 'Latest', type: 'integer', jsonPath: '.status.latestVersion' },
    { name: 'Oldest', type: 'integer', jsonPath: '.status.minDecryptionVersion' },
  ],
} satisfies Definition;
