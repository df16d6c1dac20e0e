/** The names that an order can ask for, each in one spelling. */
import { isIP, SocketAddress } from 'node:net';
import { domainToASCII } from 'node:url';
import { isJsonArray, isJsonObject, type Json } from '../../../../../../common/json.js';
import { lowerCase } from '../hostnames.js';
import { mayReach } from './addresses.js';
import { malformed, Problem } from './problem.js';
import type { ChallengeType, Identifier } from './records.js';

/** An order and its authorizations are one commit. */
const MAX_IDENTIFIERS = 100;
const MAX_NAME_LENGTH = 253;
const LABEL = /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/;

export const isWildcard = ({ value }: Identifier): boolean => value.startsWith('*.');
export const hostOf = ({ value }: Identifier): string => value.replace(/^\*\./, '');

export function canonical(name: string): string {
  if (isIP(name) === 6 && !name.includes('%')) {
    return new SocketAddress({ address: name, family: 'ipv6' }).address;
  }
  return lowerCase(name);
}

/** A URL would read a name such as `0x7f.1` as an address, so such a name is none. */
function isHostName(name: string): boolean {
  const labels = name.split('.');
  return labels.every((label) => LABEL.test(label)) && !isIP(name) && domainToASCII(name) === name;
}

function readIdentifier(given: Json): Identifier {
  if (!isJsonObject(given) || typeof given.type !== 'string' || typeof given.value !== 'string') {
    throw malformed('each identifier needs a type and a value');
  }
  if (given.type !== 'dns' && given.type !== 'ip') {
    throw new Problem('unsupportedIdentifier', 'the type of an identifier must be dns or ip');
  }
  if (given.value.length > MAX_NAME_LENGTH) {
    throw malformed(`a name can have at most ${MAX_NAME_LENGTH} characters`);
  }
  const identifier = { type: given.type, value: canonical(given.value) } as const;
  const { type, value } = identifier;
  if (type === 'dns' && !isHostName(hostOf(identifier))) {
    throw malformed(`${JSON.stringify(value)} is not a DNS name in ASCII`);
  }
  if (type === 'ip' && !isIP(value)) throw malformed(`${JSON.stringify(value)} is not an address`);
  if (type === 'ip' && !mayReach(value)) {
    throw new Problem('rejectedIdentifier', `${value} is a link-local or reserved address`);
  }
  return identifier;
}

export function readIdentifiers(given: Json | undefined): Identifier[] {
  if (!isJsonArray(given) || given.length === 0 || given.length > MAX_IDENTIFIERS) {
    throw malformed(`an order needs 1 to ${MAX_IDENTIFIERS} identifiers`);
  }
  return [...new Map(given.map(readIdentifier).map((one) => [one.value, one])).values()];
}

/** Serving one host says nothing of the others that a wildcard covers. */
export function challengesFor(identifier: Identifier): ChallengeType[] {
  if (identifier.type === 'ip') return ['http-01'];
  return isWildcard(identifier) ? ['dns-01'] : ['http-01', 'dns-01'];
}
