/** `auth/token/roles/`: settings for tokens that a caller could not make by its own right. */
import { wholeSeconds } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import { checkCidrs } from '../../sdk/cidrs.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { listRoute } from '../../sdk/list-route.js';
import { policyNames } from '../../sdk/policy-names.js';
import { defineTable } from '../../storage/table.js';
import { systemRoute } from '../route.js';

const TOKEN_TYPES = ['service', 'batch', 'default-service', 'default-batch'] as const;

export interface TokenRole {
  readonly allowedPolicies: readonly string[];
  readonly allowedGlobs: readonly string[];
  readonly disallowedPolicies: readonly string[];
  readonly disallowedGlobs: readonly string[];
  readonly allowedEntityAliases?: readonly string[];
  readonly noDefaultPolicy: boolean;
  readonly orphan: boolean;
  readonly renewable: boolean;
  readonly pathSuffix: string;
  readonly type: (typeof TOKEN_TYPES)[number];
  readonly numUses: number;
  readonly boundCidrs: readonly string[];
  /** Milliseconds. */
  readonly period: number;
  readonly explicitMaxTtl: number;
  /** The older names under which it was given a setting. A read repeats the setting under them. */
  readonly oldNames: readonly string[];
}

/** In the storage of the token mount. */
export const roles = defineTable<TokenRole>({ prefix: 'roles/', format: 1 });

/** A role that changes nothing. */
export const PLAIN_ROLE: TokenRole = {
  allowedPolicies: [],
  allowedGlobs: [],
  disallowedPolicies: [],
  disallowedGlobs: [],
  noDefaultPolicy: false,
  orphan: false,
  renewable: true,
  pathSuffix: '',
  type: 'default-service',
  numUses: 0,
  boundCidrs: [],
  period: 0,
  explicitMaxTtl: 0,
  oldNames: [],
};

const fields = {
  allowed_policies: field.strings("The policies that tokens may have, whatever the caller's are."),
  allowed_policies_glob: field.strings('Like allowed_policies, with * for any text.'),
  disallowed_policies: field.strings('Policies that tokens may not have.'),
  disallowed_policies_glob: field.strings('Like disallowed_policies, with * for any text.'),
  allowed_entity_aliases: field.strings(
    'The values that entity_alias may have, with * for any text.',
  ),
  orphan: field.boolean('Tokens have no parent.'),
  renewable: field.boolean('Tokens can be renewed.'),
  path_suffix: field.string('Added to the path that tokens show as their origin.'),
  token_no_default_policy: field.boolean('Tokens do not get the default policy.'),
  token_type: field.string(`One of ${TOKEN_TYPES.join(', ')}.`),
  token_num_uses: field.integer('How many requests a token can make. Zero sets no limit.'),
  token_bound_cidrs: field.strings('The addresses from which tokens can be used.'),
  token_period: field.duration('Each renewal gives a token this long, with no limit on its age.'),
  token_explicit_max_ttl: field.duration('The age past which no renewal can take a token.'),
  bound_cidrs: field.strings('The older name of token_bound_cidrs.'),
  period: field.duration('The older name of token_period.'),
  explicit_max_ttl: field.duration('The older name of token_explicit_max_ttl.'),
};

const OLD_NAMES = ['period', 'bound_cidrs', 'explicit_max_ttl'] as const;

function changed(role: TokenRole, input: Input<typeof fields>): TokenRole {
  const type = TOKEN_TYPES.find((known) => known === (input.token_type ?? role.type));
  if (!type) throw badRequest(`invalid 'token_type' value "${input.token_type ?? ''}"`);
  return {
    allowedPolicies: policyNames(input.allowed_policies ?? role.allowedPolicies),
    allowedGlobs: policyNames(input.allowed_policies_glob ?? role.allowedGlobs),
    disallowedPolicies: policyNames(input.disallowed_policies ?? role.disallowedPolicies),
    disallowedGlobs: policyNames(input.disallowed_policies_glob ?? role.disallowedGlobs),
    allowedEntityAliases: input.allowed_entity_aliases
      ? policyNames(input.allowed_entity_aliases)
      : role.allowedEntityAliases,
    noDefaultPolicy: input.token_no_default_policy ?? role.noDefaultPolicy,
    orphan: input.orphan ?? role.orphan,
    renewable: input.renewable ?? role.renewable,
    pathSuffix: input.path_suffix ?? role.pathSuffix,
    type,
    numUses: input.token_num_uses ?? role.numUses,
    boundCidrs: input.token_bound_cidrs ?? input.bound_cidrs ?? role.boundCidrs,
    period: input.token_period ?? input.period ?? role.period,
    explicitMaxTtl: input.token_explicit_max_ttl ?? input.explicit_max_ttl ?? role.explicitMaxTtl,
    oldNames: OLD_NAMES.filter(
      (name) =>
        input[`token_${name}`] === undefined &&
        (input[name] !== undefined || role.oldNames.includes(name)),
    ),
  };
}

function check(role: TokenRole): void {
  checkCidrs(role.boundCidrs);
  if (role.numUses < 0) {
    throw badRequest("error parsing role fields: 'token_num_uses' cannot be negative");
  }
  if (!/^(\w[\w./-]+\w)?$/.test(role.pathSuffix)) {
    throw badRequest(
      'given role path suffix contains invalid characters; must match \\w[\\w-.]+\\w',
    );
  }
  if (role.pathSuffix.includes('..')) {
    throw badRequest('error registering path suffix: path cannot contain parent references');
  }
  const notForBatch =
    (!role.orphan && 'non-orphan tokens') ||
    (role.period > 0 && 'periodic tokens') ||
    (role.renewable && 'renewable tokens') ||
    (role.explicitMaxTtl > 0 && 'tokens with an explicit max TTL') ||
    (role.numUses > 0 && 'tokens with limited use count');
  if (role.type === 'batch' && notForBatch) {
    throw badRequest(`'token_type' cannot be 'batch' when role is set to generate ${notForBatch}`);
  }
}

function view(name: string, role: TokenRole): JsonObject {
  const [period, explicitMaxTtl] = [wholeSeconds(role.period), wholeSeconds(role.explicitMaxTtl)];
  const boundCidrs = role.boundCidrs.length > 0 ? role.boundCidrs : undefined;
  return {
    name,
    allowed_policies: role.allowedPolicies,
    allowed_policies_glob: role.allowedGlobs,
    disallowed_policies: role.disallowedPolicies,
    disallowed_policies_glob: role.disallowedGlobs,
    allowed_entity_aliases: role.allowedEntityAliases ?? null,
    orphan: role.orphan,
    renewable: role.renewable,
    path_suffix: role.pathSuffix,
    token_no_default_policy: role.noDefaultPolicy,
    token_type: role.type,
    token_num_uses: role.numUses || undefined,
    token_bound_cidrs: boundCidrs,
    token_period: period,
    token_explicit_max_ttl: explicitMaxTtl,
    bound_cidrs: role.oldNames.includes('bound_cidrs') ? boundCidrs : undefined,
    period: role.oldNames.includes('period') ? period : 0,
    explicit_max_ttl: role.oldNames.includes('explicit_max_ttl') ? explicitMaxTtl : 0,
  };
}

export const roleRoutes = [
  listRoute('roles/', 'List the token roles.', roles),
  systemRoute({
    pattern: 'roles/{role_name}',
    summary: 'A token role. A write changes only the fields that it names.',
    fields,
    exists: async ({ storage }, { role_name: name }) =>
      (await storage.get(roles, name)) !== undefined,
    handlers: {
      async read({ storage }, { role_name: name }) {
        const role = await storage.get(roles, name);
        return role && { data: view(name, role) };
      },
      async write({ storage, warn }, input) {
        const role = changed((await storage.get(roles, input.role_name)) ?? PLAIN_ROLE, input);
        check(role);
        storage.put(roles, input.role_name, role);
        for (const name of OLD_NAMES) {
          if (input[name] === undefined || input[`token_${name}`] === undefined) continue;
          warn(
            `Both 'token_${name}' and deprecated '${name}' value supplied, ignoring the deprecated value`,
          );
        }
      },
      delete: ({ storage }, { role_name: name }) => storage.delete(roles, name),
    },
  }),
];
