/** Which names a role allows. Everything here is pure, and a name that no rule allows is refused. */
import {
  type AltNames,
  countOf,
  ipBytes,
  ipText,
  isVisibleAscii,
  type OtherName,
  parseOtherName,
} from '../../../../../common/x509/alt-names.js';
import { withinCidrs } from '../../../sdk/cidrs.js';
import { badRequest } from '../../../sdk/errors.js';
import { globMatches } from '../../../sdk/glob.js';
import { isHostname, lowerCase, nameInAscii } from './hostnames.js';
import { type Role, roleFor } from './role.js';

/** All that a caller chooses of what a certificate says about its holder. */
export interface Names extends AltNames {
  readonly commonName: string;
  readonly serialNumber: string;
  readonly userIds: readonly string[];
}

const MAX_ALT_NAMES = 1000;
const MAX_NAME_LENGTH = 2048;
const LOCAL = ['localhost', 'localdomain'];

/** For a host name or an email address. */
function allowsName(role: Role, given: string): boolean {
  if (given.length > MAX_NAME_LENGTH) return false;
  const name = lowerCase(nameInAscii(given));
  const parts = name.split('@');
  const host = parts.at(-1) ?? '';
  const isEmail = parts.length > 1;
  if (parts.length > 2 || parts.includes('') || /\p{Control}/u.test(name)) return false;
  if (host.includes('*')) {
    const isWildcard = /^[^.*]*\*[^*]*$/.test(host);
    if (isEmail || !isWildcard || !role.allow_wildcard_certificates) return false;
  }
  if (role.enforce_hostnames && !(isHostname(host) && isVisibleAscii(name))) return false;
  if (role.allow_any_name) return true;
  // `.example.com` is no subdomain, and some verifiers would read it as all of them.
  if (/^\.|\.\./.test(host)) return false;

  const isUnder = (domain: string): boolean => role.allow_subdomains && host.endsWith(`.${domain}`);
  if (role.allow_localhost && LOCAL.some((local) => host === local || isUnder(local))) return true;
  return roleFor(role)
    .allowed_domains.filter((domain) => domain !== '')
    .map((domain) => lowerCase(nameInAscii(domain)))
    .some(
      (domain) =>
        (role.allow_bare_domains && (name === domain || host === domain)) ||
        isUnder(domain) ||
        (role.allow_glob_domains && domain.includes('*') && globMatches(domain, name)),
    );
}

/** Otherwise a rule for email addresses could be used to get a DNS name, or the other way round. */
export function allowsHost(role: Role, name: string): boolean {
  return !name.includes('@') && allowsName(role, name);
}

function allowsEmail(role: Role, address: string): boolean {
  return address.includes('@') && allowsName(role, address);
}

function allowsCommonName(role: Role, name: string): boolean {
  if (role.cn_validations.includes('disabled')) return true;
  const kind = name.includes('@') ? 'email' : 'hostname';
  return role.cn_validations.includes(kind) && allowsName(role, name);
}

/** Throws for what is no IP address. */
export function allowsIp(role: Role, ip: string): boolean {
  return role.allow_ip_sans && withinCidrs(role.allowed_ip_sans_cidr, ipText(ipBytes(ip)));
}

function matchesAny(patterns: readonly string[], text: string): boolean {
  return text.length <= MAX_NAME_LENGTH && patterns.some((pattern) => globMatches(pattern, text));
}

function checkOtherName(role: Role, { oid, value }: OtherName): void {
  if (role.allowed_other_sans.includes('*')) return;
  const patterns = role.allowed_other_sans
    .map((text) => parseOtherName(text, 'allowed_other_sans'))
    .filter((allowed) => allowed.oid === oid)
    .map((allowed) => allowed.value);
  if (patterns.length === 0) throw badRequest(`other SAN OID ${oid} not allowed by this role`);
  if (!matchesAny(patterns, value)) {
    throw badRequest(`other SAN ${value} not allowed for OID ${oid} by this role`);
  }
}

function checkAddresses(role: Role, { ips, uris }: Names, source: string): void {
  if (ips.length > 0 && !role.allow_ip_sans) {
    throw badRequest(
      `IP Subject Alternative Names are not allowed in this role, but was provided via ${source}`,
    );
  }
  for (const ip of ips) {
    if (!allowsIp(role, ip)) throw badRequest(`the IP address "${ip}" is not allowed in this role`);
  }
  if (uris.length > 0 && role.allowed_uri_sans.length === 0) {
    throw badRequest(
      `URI Subject Alternative Names are not allowed in this role, but were provided via ${source}`,
    );
  }
  for (const uri of uris) {
    if (!matchesAny(roleFor(role).allowed_uri_sans, uri)) {
      throw badRequest(
        `URI Subject Alternative Names were provided via ${source} which are not valid for this role`,
      );
    }
    if (!URL.canParse(uri)) throw badRequest(`the value "${uri}" is not a valid URI`);
  }
}

export function checkCount(names: AltNames): void {
  if (countOf(names) > MAX_ALT_NAMES) {
    throw badRequest(`a certificate can have at most ${MAX_ALT_NAMES} alternative names`);
  }
}

/** Throws for the first name that the role does not allow. `source` is where the names came from. */
export function checkNames(role: Role, names: Names, source = 'the API'): void {
  const { commonName, serialNumber } = names;
  const refuse = (what: string): never => {
    throw badRequest(`${what} not allowed by this role`);
  };
  checkCount(names);
  if (commonName === '' && role.require_cn) {
    throw badRequest(
      'the common_name field is required, or must be provided in a CSR with ' +
        '"use_csr_common_name" set to true, unless "require_cn" is set to false',
    );
  }
  if (commonName !== '' && !allowsCommonName(role, commonName)) refuse(`common name ${commonName}`);
  if (serialNumber !== '' && !matchesAny(role.allowed_serial_numbers, serialNumber)) {
    refuse(`serial_number ${serialNumber}`);
  }
  for (const name of names.dns)
    if (!allowsHost(role, name)) refuse(`subject alternate name ${name}`);
  for (const name of names.emails) if (!allowsEmail(role, name)) refuse(`email address ${name}`);
  for (const other of names.others) checkOtherName(role, other);
  checkAddresses(role, names, source);
  for (const id of names.userIds)
    if (!matchesAny(role.allowed_user_ids, id)) refuse(`user_id ${id} is`);
}
