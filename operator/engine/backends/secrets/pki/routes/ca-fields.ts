/** What the routes that make a CA's certificate or request have in common. */
import { nameConstraints } from '../../../../../../common/x509/constraints.js';
import {
  altNames,
  type Extension,
  type Extensions,
} from '../../../../../../common/x509/extensions.js';
import { checkSignatureBits } from '../../../../../../common/x509/signature.js';
import { isEmptySubject } from '../../../../../../common/x509/subject.js';
import { extKeyUsage, keyUsage } from '../../../../../../common/x509/usages.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import {
  backdateField,
  formatFields,
  lifetimeFields,
  nameFields,
  purposeFields,
  signatureFields,
  subjectFields,
  subjectOf,
} from '../fields.js';
import { checkNames } from '../name-rules.js';
import { requestedNames, subjectWith } from '../requested-names.js';
import { ANY_NAME_ROLE } from '../role.js';
import type { Limits } from '../validity.js';

export const caFields = {
  ...nameFields,
  ...subjectFields,
  ...lifetimeFields,
  ...formatFields,
  ...signatureFields,
  not_before_duration: backdateField,
  key_usage: field.strings('Key usages beside CertSign and CRLSign.', []),
};

export const constraintFields = {
  ...purposeFields,
  max_path_length: field.integer('How many CAs may be below it. -1 for as many as can be.', -1),
  permitted_dns_domains: field.strings('If any, the only domains that it may vouch for.', []),
  excluded_dns_domains: field.strings('Domains that it may not vouch for.', []),
  permitted_ip_ranges: field.strings('If any, the only IP ranges.', []),
  excluded_ip_ranges: field.strings('IP ranges that it may not vouch for.', []),
  permitted_email_addresses: field.strings('If any, the only mailboxes or mail domains.', []),
  excluded_email_addresses: field.strings('Mailboxes or domains that it may not vouch for.', []),
  permitted_uri_domains: field.strings('If any, the only hosts of URIs.', []),
  excluded_uri_domains: field.strings('Hosts of URIs that it may not vouch for.', []),
};

export type CaInput = Input<typeof caFields>;

export function caNames(input: CaInput): { subject: Buffer; names: Extension | undefined } {
  checkSignatureBits(input.signature_bits);
  const names = requestedNames(ANY_NAME_ROLE, input);
  checkNames(ANY_NAME_ROLE, names);
  const subject = subjectWith(subjectOf(input), names);
  return { subject, names: altNames(names, subject) };
}

export function checkCaSubject(subject: Buffer): void {
  if (isEmptySubject(subject)) throw badRequest('a CA needs a subject: give common_name');
}

export function caLimits({ not_before_duration }: CaInput): Limits {
  return { ...ANY_NAME_ROLE, not_before_duration };
}

export function caKeyUsage(more: readonly string[]): Extension | undefined {
  return keyUsage(['CertSign', 'CRLSign', ...more]);
}

export function caConstraints(input: Input<typeof constraintFields>): Extensions {
  const subtrees = (side: 'permitted' | 'excluded'): Parameters<typeof nameConstraints>[0] => ({
    dns: input[`${side}_dns_domains`],
    ips: input[`${side}_ip_ranges`],
    emails: input[`${side}_email_addresses`],
    uris: input[`${side}_uri_domains`],
  });
  return [
    nameConstraints(subtrees('permitted'), subtrees('excluded')),
    extKeyUsage(input.ext_key_usage, input.ext_key_usage_oids),
  ];
}

/** Undefined for no limit. */
export function pathLengthOf({
  max_path_length: length,
}: Input<typeof constraintFields>): number | undefined {
  if (length > 1000) throw badRequest('max_path_length can be at most 1000');
  return length < 0 ? undefined : length;
}
