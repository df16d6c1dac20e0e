/** The `token_*` fields, which the roles of every auth method have. */
import { wholeSeconds } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import { checkCidrs } from '../cidrs.js';
import type { Login } from '../context.js';
import { badRequest } from '../errors.js';
import { field, type Input } from '../fields.js';

/** Stored in roles. */
export type TokenSettings = Omit<Login, 'displayName' | 'meta' | 'alias'>;

export const tokenFields = {
  token_policies: field.strings('The policies of its tokens.'),
  token_no_default_policy: field.boolean('Leave out the policy `default`.'),
  token_ttl: field.duration('How long a token lasts unless it is renewed.'),
  token_max_ttl: field.duration('How long a token can be renewed for.'),
  token_explicit_max_ttl: field.duration('A bound that holds for periodic tokens too.'),
  token_period: field.duration('Tokens can be renewed for ever, by this much at a time.'),
  token_num_uses: field.integer('How many requests a token is good for. Zero means any number.'),
  token_bound_cidrs: field.strings('The addresses that may log in and use its tokens.'),
  token_type: field.string('`default`, `service` or `batch`.'),
  policies: field.strings('The older name of `token_policies`.'),
  ttl: field.duration('The older name of `token_ttl`.'),
  max_ttl: field.duration('The older name of `token_max_ttl`.'),
  period: field.duration('The older name of `token_period`.'),
  num_uses: field.integer('The older name of `token_num_uses`.'),
  bound_cidrs: field.strings('The older name of `token_bound_cidrs`.'),
};

/** What is not given stays as it was. */
export function tokenSettings(
  input: Partial<Input<typeof tokenFields>>,
  before: TokenSettings | undefined,
): TokenSettings {
  const type = (input.token_type ?? before?.type) || 'default';
  if (type !== 'default' && type !== 'service' && type !== 'batch') {
    throw badRequest(`invalid 'token_type' value "${type}"`);
  }
  const settings: TokenSettings = {
    type,
    policies: input.token_policies ?? input.policies ?? before?.policies ?? [],
    noDefaultPolicy: input.token_no_default_policy ?? before?.noDefaultPolicy ?? false,
    ttl: input.token_ttl ?? input.ttl ?? before?.ttl ?? 0,
    maxTtl: input.token_max_ttl ?? input.max_ttl ?? before?.maxTtl ?? 0,
    explicitMaxTtl: input.token_explicit_max_ttl ?? before?.explicitMaxTtl ?? 0,
    period: input.token_period ?? input.period ?? before?.period ?? 0,
    numUses: input.token_num_uses ?? input.num_uses ?? before?.numUses ?? 0,
    boundCidrs: input.token_bound_cidrs ?? input.bound_cidrs ?? before?.boundCidrs ?? [],
  };
  checkCidrs(settings.boundCidrs);
  if (settings.numUses < 0) throw badRequest("'token_num_uses' cannot be negative");
  if (settings.maxTtl > 0 && settings.ttl > settings.maxTtl) {
    throw badRequest("'token_ttl' cannot be greater than 'token_max_ttl'");
  }
  if (type === 'batch' && (settings.period > 0 || settings.numUses > 0)) {
    const kind = settings.period > 0 ? 'periodic tokens' : 'tokens with limited use count';
    throw badRequest(
      `'token_type' cannot be 'batch' or 'default_batch' when set to generate ${kind}`,
    );
  }
  return settings;
}

export function describeTokenSettings(settings: TokenSettings): JsonObject {
  return {
    token_policies: settings.policies,
    token_no_default_policy: settings.noDefaultPolicy,
    token_ttl: wholeSeconds(settings.ttl),
    token_max_ttl: wholeSeconds(settings.maxTtl),
    token_explicit_max_ttl: wholeSeconds(settings.explicitMaxTtl),
    token_period: wholeSeconds(settings.period),
    token_num_uses: settings.numUses,
    token_bound_cidrs: settings.boundCidrs,
    token_type: settings.type,
  };
}
