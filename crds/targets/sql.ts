import { z } from 'zod';
import { batchSize, count, withRules } from '../fields.js';
import { clientCertRule, contextEncoding, databaseAccess, identifier } from './database.js';

export const sqlTarget = withRules(
  z.strictObject({
    driver: z.enum(['postgres', 'mysql']).describe('mysql also serves MariaDB.'),
    ...databaseAccess,
    schema: identifier
      .optional()
      .describe("The table's schema. Unset: that of the URL, or of the user's search path."),
    table: identifier.describe('Name of the table.'),
    primaryKey: z
      .array(identifier)
      .min(1)
      .max(16)
      .describe('Columns of the primary key, in order.'),
    columns: z.array(identifier).min(1).max(64).describe('Columns that hold ciphertexts.'),
    contextColumn: identifier.optional().describe("For a derived key: each row's context."),
    contextEncoding,
    batchSize: batchSize.describe(
      'The most rows to read at a time. Fewer are read when they are large.',
    ),
    rowsPerSecond: count.min(1).optional().describe('The most rows to read a second. Unset: any.'),
    ignoreHistory: z
      .boolean()
      .optional()
      .describe("Accept that a system-versioned table's past rows stop decrypting at retirement."),
    allowReplica: z
      .boolean()
      .optional()
      .describe('Accept a writable server that also replicates from another, as two primaries do.'),
  }),
  clientCertRule,
);
