/** A role says which certificates may be issued. It is stored under the API's own field names. */
import { wholeSeconds } from '../../../../../common/duration.js';
import type { JsonObject } from '../../../../../common/json.js';
import { parseOtherName } from '../../../../../common/x509/alt-names.js';
import {
  basicConstraints,
  type Extensions,
  policies,
} from '../../../../../common/x509/extensions.js';
import { keyKind } from '../../../../../common/x509/keys.js';
import { checkSignatureBits } from '../../../../../common/x509/signature.js';
import { encodeSubject } from '../../../../../common/x509/subject.js';
import { DEFAULT_KEY_USAGE, extKeyUsage, keyUsage } from '../../../../../common/x509/usages.js';
import { checkCidrs } from '../../../sdk/cidrs.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import type { Placeholders } from '../../../sdk/placeholders.js';
import { readFields } from '../../../sdk/router.js';
import { defineTable, derivedFrom, type Storage } from '../../../sdk/storage.js';
import { DEFAULT } from './directory.js';
import {
  backdateField,
  purposeFields,
  signatureFields,
  subjectFields,
  subjectOf,
} from './fields.js';
import { checkTemplate, fillTemplates } from './name-templates.js';
import { parsePolicy, policiesField } from './policy-identifiers.js';
import { parseTime } from './validity.js';

export const roleFields = {
  issuer_ref: field.string('The issuer that signs.', DEFAULT),
  ttl: field.duration("The default lifetime. Zero for the mount's.", 0),
  max_ttl: field.duration("The longest lifetime. Zero for the mount's.", 0),
  not_before_duration: backdateField,
  not_after: field.string('A fixed end for every certificate, in RFC 3339.', ''),
  not_after_bound: field.string(
    "Limits a request's not_after: permit, ttl-limited, forbid or a time.",
    '',
  ),
  allowed_domains: field.strings('The domains that the next three settings refer to.', []),
  allow_bare_domains: field.boolean('Allow the domains themselves.', false),
  allow_subdomains: field.boolean('Allow names under the domains, at any depth.', false),
  allow_glob_domains: field.boolean('Let * in a domain stand for any text.', false),
  allowed_domains_template: field.boolean('The domains may hold identity templates.', false),
  allow_globs_in_identity_templates: field.boolean("Let an identity's value hold a *.", false),
  allow_wildcard_certificates: field.boolean('Allow a * in the first label.', true),
  allow_localhost: field.boolean('Allow localhost and localdomain.', true),
  allow_any_name: field.boolean('Allow every host name and email address.', false),
  enforce_hostnames: field.boolean('Refuse what is not a valid host name.', true),
  cn_validations: field.strings('What a common name may be: email, hostname, or disabled.', []),
  require_cn: field.boolean('Refuse a request with no common name.', true),
  allow_ip_sans: field.boolean('Allow IP addresses.', true),
  allowed_ip_sans_cidr: field.strings('If any, the ranges that IP addresses must be in.', []),
  allowed_uri_sans: field.strings('Globs for URIs.', []),
  allowed_uri_sans_template: field.boolean('The URIs may hold identity templates.', false),
  allowed_other_sans: field.strings('Each is <oid>;UTF8:<glob>. A lone * allows all.', []),
  allowed_serial_numbers: field.strings("Globs for the subject's serial number.", []),
  serial_number_source: field.string('json-csr, or json to ignore that of a CSR.', 'json-csr'),
  allowed_user_ids: field.strings("Globs for the subject's user ids.", []),
  use_csr_common_name: field.boolean('Take the common name from the CSR.', true),
  use_csr_sans: field.boolean('Take the alternative names from the CSR.', true),
  key_type: field.string('rsa, ec, ed25519 or any.', 'rsa'),
  key_bits: field.integer("The size of a new key, and the least of a CSR's.", 0),
  ...signatureFields,
  key_usage: field.strings('Key usages.', DEFAULT_KEY_USAGE),
  server_flag: field.boolean('Add the usage ServerAuth.', true),
  client_flag: field.boolean('Add the usage ClientAuth.', true),
  code_signing_flag: field.boolean('Add the usage CodeSigning.', false),
  email_protection_flag: field.boolean('Add the usage EmailProtection.', false),
  ...purposeFields,
  policy_identifiers: policiesField,
  basic_constraints_valid_for_non_ca: field.boolean('State that it is not a CA.', false),
  ...subjectFields,
  generate_lease: field.boolean('Give each certificate a lease, whose end revokes it.', false),
  no_store: field.boolean('Keep no copy of a certificate.', false),
};

export type Role = Input<typeof roleFields>;

export const roles = defineTable<Role>({ prefix: 'pki-roles/', format: 1 });

export async function roleNamed(storage: Storage, name: string): Promise<Role> {
  const role = await storage.get(roles, name);
  if (!role) throw badRequest(`unknown role: ${name}`);
  return role;
}

/** The same in every certificate of the role. */
export const roleExtensions = derivedFrom((role: Role): Extensions => {
  const purposes = [
    role.server_flag ? 'ServerAuth' : '',
    role.client_flag ? 'ClientAuth' : '',
    role.code_signing_flag ? 'CodeSigning' : '',
    role.email_protection_flag ? 'EmailProtection' : '',
    ...role.ext_key_usage,
  ];
  // Some verifiers take CertSign for the mark of a CA, unless the certificate denies being one.
  const looksLikeCa = role.key_usage.some((usage) => usage.toLowerCase() === 'certsign');
  return [
    keyUsage(role.key_usage),
    extKeyUsage(purposes, role.ext_key_usage_oids),
    role.basic_constraints_valid_for_non_ca || looksLikeCa ? basicConstraints(false) : undefined,
    policies(role.policy_identifiers.map(parsePolicy)),
  ];
});

function cnValidations(given: readonly string[]): string[] {
  const all = [...new Set(given.map((name) => name.toLowerCase()))];
  if (all.length === 0) return ['email', 'hostname'];
  if (all.join() === 'disabled' || all.every((name) => /^(email|hostname)$/.test(name))) return all;
  throw badRequest('cn_validations must be email, hostname or both, or else disabled alone');
}

/** Fills in what depends on other fields, and throws for a role that could never issue. */
export function checkedRole(input: Role): Role {
  const role = {
    ...input,
    issuer_ref: input.issuer_ref || DEFAULT,
    key_bits: input.key_type === 'any' ? 0 : keyKind(input.key_type, input.key_bits).bits,
    cn_validations: cnValidations(input.cn_validations),
    generate_lease: input.generate_lease && !input.no_store,
  };
  if (role.max_ttl > 0 && role.ttl > role.max_ttl) {
    throw badRequest('"ttl" value must be less than "max_ttl" value');
  }
  if (!/^json(-csr)?$/.test(role.serial_number_source)) {
    throw badRequest('serial_number_source must be json-csr or json');
  }
  if (role.not_after !== '') parseTime(role.not_after, 'not_after');
  if (!/^(|permit|forbid|ttl-limited)$/.test(role.not_after_bound)) {
    parseTime(role.not_after_bound, 'not_after_bound, unless permit, forbid or ttl-limited,');
  }
  for (const other of role.allowed_other_sans) {
    if (other !== '*') parseOtherName(other, 'error parsing allowed_other_sans');
  }
  if (role.allowed_domains_template) role.allowed_domains.forEach(checkTemplate);
  if (role.allowed_uri_sans_template) role.allowed_uri_sans.forEach(checkTemplate);
  checkCidrs(role.allowed_ip_sans_cidr);
  checkSignatureBits(role.signature_bits);
  encodeSubject(subjectOf(role));
  roleExtensions(role);
  return role;
}

/** As a write would give it, so that a patch can be laid over it. */
export function settingsOf(role: Role): JsonObject {
  return {
    ...role,
    ttl: wholeSeconds(role.ttl),
    max_ttl: wholeSeconds(role.max_ttl),
    not_before_duration: wholeSeconds(role.not_before_duration),
  };
}

/** For the routes that check no names, and for ACME, whose challenges do. */
export const ANY_NAME_ROLE: Role = checkedRole(
  readFields(roleFields, {
    allow_any_name: true,
    enforce_hostnames: false,
    require_cn: false,
    cn_validations: 'disabled',
    key_type: 'any',
    allowed_uri_sans: '*',
    allowed_other_sans: '*',
    allowed_serial_numbers: '*',
    allowed_user_ids: '*',
  }),
);

/** The role as it applies to one caller, or by default to one with no identity. */
export function roleFor(role: Role, identity: Placeholders = () => undefined): Role {
  if (!role.allowed_domains_template && !role.allowed_uri_sans_template) return role;
  const fill = (isTemplate: boolean, patterns: readonly string[]): readonly string[] =>
    isTemplate
      ? fillTemplates(patterns, identity, role.allow_globs_in_identity_templates)
      : patterns;
  return {
    ...role,
    allowed_domains: fill(role.allowed_domains_template, role.allowed_domains),
    allowed_uri_sans: fill(role.allowed_uri_sans_template, role.allowed_uri_sans),
    allowed_domains_template: false,
    allowed_uri_sans_template: false,
  };
}
