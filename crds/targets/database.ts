/** Fields that the targets in databases share. */
import { z } from 'zod';
import { dataKey, kvPath, type Rule } from '../fields.js';

export const identifier = z.string().min(1).max(128);

export const secretKey = z.strictObject({
  path: kvPath.describe('Path of the secret.'),
  key: dataKey.describe('Key in the secret.'),
});

export const databaseAccess = {
  urlFrom: secretKey.describe('The KV secret, in the same store, that holds the connection URL.'),
  caFrom: secretKey
    .optional()
    .describe("The KV secret that holds the CA of the database's certificate. Turns TLS on."),
  clientCertFrom: secretKey
    .optional()
    .describe('The KV secret that holds a client certificate in PEM. Turns TLS on.'),
  clientKeyFrom: secretKey
    .optional()
    .describe("The KV secret that holds that certificate's private key in PEM."),
};

export const clientCertRule: Rule<{ clientCertFrom?: object; clientKeyFrom?: object }> = {
  cel: 'has(self.clientCertFrom) == has(self.clientKeyFrom)',
  holds: ({ clientCertFrom, clientKeyFrom }) => !clientCertFrom === !clientKeyFrom,
  message: 'set both clientCertFrom and clientKeyFrom, or neither',
};

export const contextEncoding = z
  .enum(['raw', 'base64'])
  .default('raw')
  .describe(
    'raw: the app encodes the value in base64 to make the context. base64: it is stored so.',
  );
