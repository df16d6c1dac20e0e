/** AppRole and userpass show a `token_*` setting under its older name too, if it was set by that. */
import type { JsonObject } from '../../../../common/json.js';
import type { Input } from '../fields.js';
import { policyNames } from '../policy-names.js';
import {
  describeTokenSettings,
  type tokenFields,
  type TokenSettings,
  tokenSettings,
} from './token-settings.js';

const OLDER_NAMES = ['policies', 'ttl', 'max_ttl', 'period', 'bound_cidrs'] as const;

/** Stored in roles and users. */
export interface TokenTerms {
  readonly token: TokenSettings;
  readonly olderNames: readonly (typeof OLDER_NAMES)[number][];
}

/** What is not given stays as it was. */
export function tokenTerms(
  input: Partial<Input<typeof tokenFields>>,
  before: TokenTerms | undefined,
): TokenTerms {
  const policies = input.policies && policyNames(input.policies);
  return {
    token: tokenSettings({ ...input, policies }, before?.token),
    olderNames: OLDER_NAMES.filter(
      (name) =>
        input[name] !== undefined ||
        (input[`token_${name}`] === undefined && before?.olderNames.includes(name)),
    ),
  };
}

/** A block of one address is shown as that address. */
export function shownCidrs(cidrs: readonly string[]): string[] {
  return cidrs.map((cidr) => cidr.replace(cidr.includes(':') ? /\/128$/ : /\/32$/, ''));
}

export function describeTokenTerms({ token, olderNames }: TokenTerms): JsonObject {
  const shown = describeTokenSettings({ ...token, boundCidrs: shownCidrs(token.boundCidrs) });
  const older = olderNames.map((name) => [name, shown[`token_${name}`]] as const);
  return { ...shown, ...Object.fromEntries(older) };
}
