/** The members of a backup that matter here. Go leaves a member out or writes null for its zero. */
import { z } from 'zod';
import { ExactNumber } from '../../../../../../common/json.js';

/** An RSA-4096 modulus has 1,234 digits. */
const integer = z
  .union([z.number(), z.instanceof(ExactNumber)])
  .transform(String)
  .pipe(z.string().regex(/^\d{1,1300}$/))
  .transform(BigInt);

const count = z.int().nonnegative();
const flag = z.boolean().default(false);
const time = z.iso.datetime({ offset: true }).transform((text) => Date.parse(text));
const rsaPublic = { N: integer, E: integer };

export const entrySchema = z.object({
  key: z.base64().nullish(),
  hmac_key: z.base64().max(700).nullish(),
  time: time.nullish(),
  creation_time: z.int().min(0).max(1e11).default(0),
  convergent_version: z.int().default(0),
  public_key: z.string().nullish(),
  ec_d: integer.nullish(),
  rsa_key: z.object({ ...rsaPublic, D: integer, Primes: z.tuple([integer, integer]) }).nullish(),
  rsa_public_key: z.object(rsaPublic).nullish(),
  certificate_chain: z.array(z.unknown()).nullish(),
});

/** Entries are checked one at a time, as they are read. */
export const backupSchema = z.object({
  policy: z.object({
    name: z.string(),
    type: count,
    key_size: count.default(0),
    keys: z.record(z.string(), z.unknown()),
    derived: flag,
    kdf: z.literal([0, 1]).default(0),
    convergent_encryption: flag,
    convergent_version: z.int().default(0),
    exportable: flag,
    allow_plaintext_backup: flag,
    deletion_allowed: flag,
    latest_version: count.min(1).max(2 ** 31),
    min_decryption_version: count.default(1),
    min_encryption_version: count.default(0),
    min_available_version: count.default(0),
    auto_rotate_period: integer.pipe(z.bigint().lt(2n ** 63n)).default(0n),
    backup_info: z.object({ time, version: count }).nullish(),
    version_template: z.literal(['', 'vault:v{{version}}:']).optional(),
    soft_deleted: z.literal(false).optional(),
    Imported: flag,
    AllowImportedKeyRotation: flag,
  }),
  archived_keys: z.object({ keys: z.array(z.unknown()).nullish() }).nullish(),
});

export type Entry = z.infer<typeof entrySchema>;
export type Policy = z.infer<typeof backupSchema>['policy'];
