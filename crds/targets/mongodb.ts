import { z } from 'zod';
import { batchSize, count, withRules } from '../fields.js';
import { clientCertRule, contextEncoding, databaseAccess, identifier } from './database.js';

const fieldPath = z
  .string()
  .max(256)
  .regex(/^[^.$][^.]*(\.[^.$][^.]*)*$/, 'expected a field path such as cards.number');

export const mongoTarget = withRules(
  z.strictObject({
    ...databaseAccess,
    database: identifier.optional().describe('Name of the database. Unset: that of the URL.'),
    collection: identifier.describe('Name of the collection.'),
    fields: z
      .array(fieldPath)
      .min(1)
      .max(64)
      .describe(
        'Fields that hold ciphertexts, with dots between names. A path passes through arrays, and covers every string and binary below it.',
      ),
    contextField: fieldPath
      .optional()
      .describe(
        "For a derived key: each document's context. An ObjectId, UUID or whole number counts as its text.",
      ),
    contextEncoding,
    batchSize: batchSize.describe('The most documents to read at a time.'),
    documentsPerSecond: count
      .min(1)
      .optional()
      .describe('The most documents to read a second. Unset: no limit.'),
  }),
  clientCertRule,
);
