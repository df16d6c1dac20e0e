/** What callers may put into an entity, a group or an alias. */
import { badRequest } from '../../sdk/errors.js';
import { policyNames, ROOT_POLICY, WRAPPING_POLICY } from '../../sdk/policy-names.js';
import type { Metadata } from './records.js';

const MAX_NAME_BYTES = 512;
/** Room for any name that an auth method gives. */
const MAX_ALIAS_NAME_BYTES = 4096;
const MAX_POLICIES = 256;
/** An entity is removed in one commit, with two index records for each alias. */
export const MAX_ALIASES = 32;

const MAX_METADATA_KEYS = 64;
const MAX_VALUE_BYTES = 512;
const METADATA_KEY = /^[\w=/+-]{1,128}$/;

function checkText(what: string, text: string, maxBytes: number): void {
  if (Buffer.byteLength(text) > maxBytes) {
    throw badRequest(`${what} can be at most ${maxBytes} bytes long`);
  }
  if (/[\p{Control}\p{Surrogate}]/u.test(text)) {
    throw badRequest(`${what} cannot hold control characters`);
  }
}

export function checkName(name: string): void {
  checkText('a name', name, MAX_NAME_BYTES);
}

export function checkAliasName(name: string): void {
  checkText('the name of an alias', name, MAX_ALIAS_NAME_BYTES);
}

export function checkAliasCount(aliases: readonly unknown[]): void {
  if (aliases.length > MAX_ALIASES) {
    throw badRequest(`an entity can have at most ${MAX_ALIASES} aliases`);
  }
}

export function checkedPolicies(given: readonly string[]): string[] {
  const names = policyNames(given);
  const reserved = [ROOT_POLICY, WRAPPING_POLICY].find((name) => names.includes(name));
  if (reserved) throw badRequest(`policies cannot contain ${reserved}`);
  if (names.length > MAX_POLICIES) {
    throw badRequest(`an entity or a group can have at most ${MAX_POLICIES} policies`);
  }
  // A name that storage refuses would fail every request of every member.
  for (const name of names) checkText('the name of a policy', name, MAX_NAME_BYTES);
  return names;
}

/** For text that a caller sent, inside an error. */
export function quoted(text: string): string {
  return JSON.stringify(text.slice(0, 128));
}

export function checkMetadata(metadata: Metadata): void {
  const entries = Object.entries(metadata);
  if (entries.length > MAX_METADATA_KEYS) {
    throw badRequest(`metadata can have at most ${MAX_METADATA_KEYS} keys`);
  }
  for (const [key, value] of entries) {
    const fault =
      (!METADATA_KEY.test(key) && 'a key is 1 to 128 letters, digits, and = / + _ -') ||
      (key.startsWith('vault-') && 'the prefix "vault-" is reserved') ||
      (Buffer.byteLength(value) > MAX_VALUE_BYTES &&
        `a value can be at most ${MAX_VALUE_BYTES} bytes long`);
    if (fault) throw badRequest(`invalid metadata at key ${quoted(key)}: ${fault}`);
  }
}
