/** Gathers the names that a request asks for, from its fields and its CSR. Nothing is checked here. */
import {
  isVisibleAscii,
  NO_ALT_NAMES,
  parseOtherName,
} from '../../../../../common/x509/alt-names.js';
import type { Csr } from '../../../../../common/x509/csr.js';
import { encodeSubject, type Subject } from '../../../../../common/x509/subject.js';
import type { Input } from '../../../sdk/fields.js';
import type { nameFields } from './fields.js';
import { isHostname, nameInAscii } from './hostnames.js';
import { checkCount, type Names } from './name-rules.js';
import type { Role } from './role.js';

export type NameInput = Input<typeof nameFields> & { readonly user_ids?: readonly string[] };

export const NO_NAMES: Names = { ...NO_ALT_NAMES, commonName: '', serialNumber: '', userIds: [] };

const MAX_COMMON_NAME = 1024;

const distinct = (all: readonly string[]): string[] =>
  [...new Set(all)].filter((one) => one !== '');

/** A common name is repeated as an alternative name only if it has the form of one. */
function asAltName(commonName: string): string[] {
  if (commonName.length > MAX_COMMON_NAME) return [];
  const name = nameInAscii(commonName);
  const fits = name.includes('@')
    ? /^[^@]+@[^@*]+$/.test(name) && isVisibleAscii(name)
    : isHostname(name) && !name.replace(/^\*\./, '').includes('*');
  return fits ? [name] : [];
}

export function requestedNames(role: Role, input: NameInput, csr?: Csr): Names {
  const commonName = (role.use_csr_common_name ? csr?.commonName : '') || input.common_name;
  const fromCsr = role.use_csr_sans ? csr?.altNames : undefined;
  checkCount({ ...NO_ALT_NAMES, dns: input.alt_names, ips: input.ip_sans, uris: input.other_sans });
  const mixed = [
    ...(input.exclude_cn_from_sans ? [] : asAltName(commonName)),
    ...(fromCsr ? [] : input.alt_names.map(nameInAscii)),
  ];
  const others = distinct(input.other_sans).map((text) =>
    parseOtherName(text, 'could not parse requested other SAN'),
  );
  return {
    commonName,
    serialNumber:
      input.serial_number ||
      (role.serial_number_source === 'json' ? '' : (csr?.serialNumber ?? '')),
    userIds: distinct(input.user_ids ?? []),
    dns: distinct([...(fromCsr?.dns ?? []), ...mixed.filter((name) => !name.includes('@'))]),
    emails: distinct([...(fromCsr?.emails ?? []), ...mixed.filter((name) => name.includes('@'))]),
    ips: distinct(fromCsr?.ips ?? input.ip_sans),
    uris: distinct(fromCsr?.uris ?? input.uri_sans),
    others: [...others, ...(fromCsr?.others ?? [])],
  };
}

export function subjectWith(fixed: Subject, { commonName, serialNumber, userIds }: Names): Buffer {
  const chosen = { common_name: [commonName], serial_number: [serialNumber], user_ids: userIds };
  return encodeSubject({ ...fixed, ...chosen });
}
