/** Fields that several routes have. */
import { SECOND } from '../../../../../common/duration.js';
import type { Subject } from '../../../../../common/x509/subject.js';
import { field, type Input } from '../../../sdk/fields.js';
import { DEFAULT } from './directory.js';

export const issuerField = {
  issuer_ref: field.string("The issuer's name or id, or default.", DEFAULT),
};

export const subjectFields = {
  country: field.strings("The subject's C.", []),
  province: field.strings("The subject's ST.", []),
  locality: field.strings("The subject's L.", []),
  street_address: field.strings("The subject's street address.", []),
  postal_code: field.strings("The subject's postal code.", []),
  organization: field.strings("The subject's O.", []),
  ou: field.strings("The subject's OU.", []),
};

export function subjectOf(input: Input<typeof subjectFields>): Subject {
  const { country, province, locality, street_address, postal_code, organization, ou } = input;
  return { country, province, locality, street_address, postal_code, organization, ou };
}

export const nameFields = {
  common_name: field.string('The common name.', ''),
  exclude_cn_from_sans: field.boolean('Do not repeat it as an alternative name.', false),
  alt_names: field.strings('Host names and email addresses.', []),
  ip_sans: field.strings('IP addresses.', []),
  uri_sans: field.strings('URIs.', []),
  other_sans: field.strings('Each is <oid>;UTF8:<value>.', []),
  serial_number: field.string("The subject's serial number, not the certificate's.", ''),
};

export const lifetimeFields = {
  ttl: field.duration('How long the certificate lasts.', 0),
  not_after: field.string('When it ends, in RFC 3339, in place of ttl.', ''),
};

export const backdateField = field.duration(
  'How long before now a certificate starts.',
  30 * SECOND,
);

export const signatureFields = {
  signature_bits: field.integer("The size of an RSA issuer's hash: 256, 384 or 512.", 0),
  use_pss: field.boolean('An RSA issuer signs with PSS.', false),
};

export const purposeFields = {
  ext_key_usage: field.strings('Extended key usages, by name.', []),
  ext_key_usage_oids: field.strings('Extended key usages, by OID.', []),
};

export const formatFields = {
  format: field.string('pem, der or pem_bundle.', 'pem'),
  private_key_format: field.string("der or pem for the key type's own form, or pkcs8.", 'der'),
};

export const newKeyFields = {
  key_type: field.string('rsa, ec or ed25519.', 'rsa'),
  key_bits: field.integer("Zero for the type's default.", 0),
  key_name: field.string('A name for the key.', ''),
};

/** For a write that changes only the fields that it gives. */
export function withGiven<T extends object>(before: T, input: Partial<T>): T {
  const given = Object.entries(input).filter(([, value]) => value !== undefined);
  return { ...before, ...Object.fromEntries(given) };
}
