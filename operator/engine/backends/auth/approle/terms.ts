/** The terms of a new secret ID, which can be tighter than its role's and never wider. */
import { isJsonObject, type Json, leastJsonLength, parseJson } from '../../../../../common/json.js';
import { checkCidrs, withinCidrs } from '../../../sdk/cidrs.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import type { Role, SecretId } from './records.js';

/** It goes into every token and audit entry. */
const MAX_METADATA_LENGTH = 4096;

export const termFields = {
  metadata: field.json('Strings for its tokens: a JSON object, as text or not, or `a=1,b=2`.', ''),
  cidr_list: field.strings("The addresses that may log in with it, within the role's.", []),
  token_bound_cidrs: field.strings("The addresses that may use its tokens, within the role's.", []),
  num_uses: field.integer("How many logins it is good for. By default, the role's number."),
  ttl: field.duration("How long it lasts. By default, as long as the role's do."),
};

type Terms = Pick<SecretId, 'metadata' | 'cidrs' | 'tokenCidrs' | 'usesLeft'> & { ttl: number };

function pairsIn(given: Json): [string, unknown][] | undefined {
  if (isJsonObject(given)) return Object.entries(given);
  if (typeof given !== 'string') return undefined;
  try {
    const parsed = parseJson(given);
    return isJsonObject(parsed) ? Object.entries(parsed) : undefined;
  } catch {
    const items = given.split(',').filter((item) => item.trim() !== '');
    return items.map((item) => {
      const [, name = '', value] = /^([^=]*)=([^=]*)$/.exec(item) ?? [];
      return [name.trim(), value?.trim()];
    });
  }
}

function metadataFrom(given: Json): SecretId['metadata'] {
  const refusal = (cause: string): Error => badRequest(`failed to parse metadata: ${cause}`);
  const tooLong = (): Error => refusal(`it can have at most ${MAX_METADATA_LENGTH} characters`);
  // Escapes make a text six times as long at most. A longer one is not worth parsing.
  if (leastJsonLength(given) > 16 * MAX_METADATA_LENGTH) throw tooLong();
  const pairs = pairsIn(given);
  if (!pairs || pairs.some(([name, value]) => name === '' || typeof value !== 'string')) {
    throw refusal('failed to parse the input: invalid <key,value> format');
  }
  if (pairs.flat().join('').length > MAX_METADATA_LENGTH) throw tooLong();
  const [empty] = pairs.find(([, value]) => value === '') ?? [];
  if (empty !== undefined) throw refusal(`invalid value for key "${empty}"`);
  return Object.fromEntries(pairs) as SecretId['metadata'];
}

/** Whether each block lies inside one of `outer`. An empty `outer` holds all. */
export function blocksWithin(outer: readonly string[], blocks: readonly string[]): boolean {
  const freeBits = (cidr: string): number => {
    const [address = '', bits] = cidr.split('/');
    return bits === undefined ? 0 : (address.includes(':') ? 128 : 32) - Number(bits);
  };
  const holds = (wide: string, block: string): boolean =>
    withinCidrs([wide], block.split('/')[0]) && freeBits(block) <= freeBits(wide);
  return outer.length === 0 || blocks.every((block) => outer.some((wide) => holds(wide, block)));
}

/** Zero is no limit, and so above every other. */
const exceeds = (asked: number, limit: number): boolean =>
  limit > 0 && (asked === 0 || asked > limit);

export function termsFrom(input: Input<typeof termFields>, role: Role): Terms {
  const { cidr_list: cidrs, token_bound_cidrs: tokenCidrs } = input;
  const { num_uses: usesLeft = role.secretIdUses, ttl = role.secretIdTtl } = input;
  checkCidrs([...cidrs, ...tokenCidrs]);
  const fault =
    (!role.bindsSecretId && 'bind_secret_id is not set on the role') ||
    (usesLeft < 0 && 'num_uses cannot be negative') ||
    (exceeds(usesLeft, role.secretIdUses) &&
      "num_uses cannot be higher than the role's secret_id_num_uses") ||
    (exceeds(ttl, role.secretIdTtl) && "ttl cannot be longer than the role's secret_id_ttl") ||
    (!blocksWithin(role.secretIdCidrs, cidrs) &&
      "cidr_list must lie within the role's secret_id_bound_cidrs") ||
    (!blocksWithin(role.token.boundCidrs, tokenCidrs) &&
      "token_bound_cidrs must lie within the role's token_bound_cidrs");
  if (fault) throw badRequest(fault);
  return { metadata: metadataFrom(input.metadata), cidrs, tokenCidrs, usesLeft, ttl };
}
