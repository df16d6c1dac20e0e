/** A role says which ServiceAccounts may log in, and what their tokens are like. */
import type { ServiceAccountIdentity } from '../../../sdk/auth/token-reviewer.js';
import {
  describeTokenSettings,
  tokenFields,
  type TokenSettings,
  tokenSettings,
} from '../../../sdk/auth/token-settings.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import { globMatches } from '../../../sdk/glob.js';
import { listRoute } from '../../../sdk/list-route.js';
import { route } from '../../../sdk/route.js';
import { defineTable } from '../../../sdk/storage.js';

const ALIAS_SOURCES = ['serviceaccount_uid', 'serviceaccount_name'];

export interface Role {
  readonly names: readonly string[];
  readonly namespaces: readonly string[];
  /** Empty for the API server's own audience. */
  readonly audience: string;
  readonly aliasSource: string;
  readonly token: TokenSettings;
}

/** Named in lower case. */
export const roles = defineTable<Role>({ prefix: 'roles/', format: 1 });

/** Why the role does not admit this ServiceAccount, or undefined if it does. */
export function objectionOf(role: Role, account: ServiceAccountIdentity): string | undefined {
  const among = (patterns: readonly string[], name: string): boolean =>
    patterns.some((pattern) => globMatches(pattern, name));
  if (!among(role.namespaces, account.namespace)) return 'namespace not authorized';
  if (!among(role.names, account.name)) return 'service account name not authorized';
  return undefined;
}

const fields = {
  bound_service_account_names: field.strings('Who may log in. `*` stands for any text.'),
  bound_service_account_namespaces: field.strings('From where. `*` stands for any text.'),
  bound_service_account_namespace_selector: field.string('Not supported.', ''),
  audience: field.string('The audience that a ServiceAccount token must have.'),
  alias_name_source: field.string('`serviceaccount_uid` or `serviceaccount_name`.'),
  ...tokenFields,
};

function roleFrom(input: Input<typeof fields>, before: Role | undefined): Role {
  const names = input.bound_service_account_names ?? before?.names ?? [];
  const namespaces = input.bound_service_account_namespaces ?? before?.namespaces ?? [];
  const aliasSource = (input.alias_name_source ?? before?.aliasSource) || 'serviceaccount_uid';
  if (input.bound_service_account_namespace_selector !== '') {
    throw badRequest('"bound_service_account_namespace_selector" is not supported');
  }
  if (names.length === 0) throw badRequest('"bound_service_account_names" can not be empty');
  if (namespaces.length === 0) {
    throw badRequest('"bound_service_account_namespaces" can not be empty');
  }
  if ([names, namespaces].some((list) => list.length > 1 && list.includes('*'))) {
    throw badRequest('can not mix "*" with values');
  }
  if (!ALIAS_SOURCES.includes(aliasSource)) {
    throw badRequest(`invalid alias_name_source, must be one of: ${ALIAS_SOURCES.join(', ')}`);
  }
  const audience = input.audience ?? before?.audience ?? '';
  return { names, namespaces, audience, aliasSource, token: tokenSettings(input, before?.token) };
}

export const roleRoutes = [
  listRoute('role/', 'List the roles.', roles),
  route({
    pattern: 'role/{name}',
    summary: 'Write, read or delete a role.',
    fields,
    caseless: true,
    exists: async ({ storage }, { name }) => !!(await storage.get(roles, name.toLowerCase())),
    handlers: {
      async read({ storage }, { name }) {
        const role = await storage.get(roles, name.toLowerCase());
        if (!role) return undefined;
        const data = {
          bound_service_account_names: role.names,
          bound_service_account_namespaces: role.namespaces,
          bound_service_account_namespace_selector: '',
          audience: role.audience || undefined,
          alias_name_source: role.aliasSource,
          ...describeTokenSettings(role.token),
        };
        return { data };
      },
      async write({ storage }, input) {
        const name = input.name.toLowerCase();
        storage.put(roles, name, roleFrom(input, await storage.get(roles, name)));
      },
      delete: ({ storage }, { name }) => storage.delete(roles, name.toLowerCase()),
    },
  }),
];
