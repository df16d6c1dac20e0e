import { z } from 'zod';
import { batchSize, count } from '../fields.js';
import { secretKey } from './database.js';

export const appTarget = z.strictObject({
  port: count
    .min(1)
    .max(65_535)
    .describe('The port on 127.0.0.1 where the app serves the protocol.'),
  path: z
    .string()
    .max(256)
    .regex(/^(\/[-\w~][-\w~.]*)+$/, 'expected a path such as /keyturn/rewrap')
    .default('/keyturn/rewrap')
    .describe('The path below which the app serves /list, /read and /replace.'),
  scope: z
    .enum(['Pod', 'Shared'])
    .default('Pod')
    .describe('Pod: every pod is asked for its own data. Shared: any one pod reaches all of it.'),
  tokenFrom: secretKey
    .optional()
    .describe('The KV secret with a bearer token that the sidecar sends to the app.'),
  batchSize: batchSize.describe('The most items to ask for at a time.'),
});
