/** The field `pki` of a SecretStore, and its status. */
import { z } from 'zod';
import { duration, timestamp, toggle, withRules } from './fields.js';

export const KEY_ALGORITHMS = [
  'ecdsa-p256',
  'ecdsa-p384',
  'ecdsa-p521',
  'ed25519',
  'rsa-2048',
  'rsa-3072',
  'rsa-4096',
] as const;
const keyType = z.enum(KEY_ALGORITHMS).default('ecdsa-p256');

const name = z
  .string()
  .max(128)
  .regex(/^\w([-\w.]*\w)?$/, 'expected a name of letters, digits, "-", "_" and "."');

const names = (description: string): z.ZodDefault<z.ZodArray<z.ZodString>> =>
  z
    .array(
      z
        .string()
        .max(512)
        .regex(/^[^\s,]+$/, 'expected one name, with no space or comma'),
    )
    .max(256)
    .default([])
    .describe(description);

const root = z.strictObject({
  commonName: z.string().min(1).max(64).describe('The name of the authority.'),
  keyType: keyType.describe('The kind of key that signs.'),
  ttl: duration.default('3650d').describe('How long it is valid.'),
  permittedDnsDomains: names('Clients refuse its certificates for DNS names outside these.'),
});
export type PkiRoot = z.output<typeof root>;

/** Unlike a role made through the API, this allows nothing that it does not name. */
const role = z.strictObject({
  name: name.describe('The name that grants and pods use.'),
  allowedDomains: names('Domains, used as the next three fields say.'),
  allowBareDomains: z.boolean().default(true).describe('Allow each domain itself.'),
  allowSubdomains: toggle('Allow names below each domain.'),
  allowGlobDomains: toggle('A "*" in a domain stands for any text.'),
  allowWildcardCertificates: toggle('Allow certificates for names such as *.example.com.'),
  allowLocalhost: toggle('Allow the name localhost.'),
  allowIpSans: toggle('Allow any IP address.'),
  allowedUriSans: names('URIs, such as SPIFFE ids. A "*" stands for any text.'),
  serverAuth: z.boolean().default(true).describe('Certificates can identify a TLS server.'),
  clientAuth: z.boolean().default(true).describe('Certificates can identify a TLS client.'),
  keyType: keyType.describe('The kind of key that certificates have.'),
  ttl: duration.optional().describe('How long a certificate lasts. Unset is maxTtl.'),
  maxTtl: duration.default('24h').describe('The longest that a caller can ask for.'),
  issuer: name.default('default').describe('The issuer that signs.'),
  noStore: toggle(
    'Keep no copy of certificates, which then cannot be listed or revoked by serial.',
  ),
});
export type PkiRole = z.output<typeof role>;

export const storePki = z.strictObject({
  root: root
    .optional()
    .describe('A root to generate, once, if the mount has no issuer. Later edits have no effect.'),
  roles: withRules(z.array(role).max(64), {
    cel: 'self.all(a, self.exists_one(b, a.name == b.name))',
    holds: (roles) => new Set(roles.map((each) => each.name)).size === roles.length,
    message: 'each role needs a name of its own',
  })
    .default([])
    .describe('What certificates may be issued.'),
});

export const pkiStatus = z.object({
  caCertificate: z.string().optional().describe('The default issuer, in PEM.'),
  expiresAt: timestamp.optional().describe('When the default issuer expires.'),
  roles: z.array(z.string()).optional().describe('The roles that this resource has made.'),
});
