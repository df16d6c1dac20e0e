/** `auth/token/create`, with or without a parent or a role. */
import { wholeSeconds } from '../../../../common/duration.js';
import type { SystemContext } from '../../core/context.js';
import { lowerBound } from '../../core/policies/grant.js';
import { findPolicy } from '../../core/policies/policies.js';
import { FOR_EVER, type Lifetime, linkTo, type Token } from '../../core/token.js';
import { authOf } from '../../core/tokens/describe.js';
import { checkPolicyCount, issueToken } from '../../core/tokens/issue.js';
import { leaseOf, tokenTypeOf, underRole } from '../../core/tokens/lifetime.js';
import { lineageOf, MAX_LINEAGE } from '../../core/tokens/validity.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { ROOT_POLICY } from '../../sdk/policy-names.js';
import { systemRoute } from '../route.js';
import { callerHasSudo, callerOf } from './caller.js';
import { childEntity } from './child-entity.js';
import { childPolicies } from './child-policies.js';
import { PLAIN_ROLE, roles, type TokenRole } from './roles.js';

const fields = {
  id: field.string('The value of the token. Needs sudo. By default it is random.', ''),
  type: field.string('service or batch.', ''),
  policies: field.strings("By default, the caller's own.", []),
  no_default_policy: field.boolean('Leave out the default policy.', false),
  no_parent: field.boolean('Make an orphan. Needs sudo.', false),
  meta: field.pairs('Shown when the token is looked up.', {}),
  display_name: field.string('A name for people to know the token by.', ''),
  num_uses: field.integer('How many requests it can make. Zero sets no limit.', 0),
  renewable: field.boolean('Whether it can be renewed.', true),
  ttl: field.signedDuration('How long it is valid unless it is renewed.', 0),
  lease: field.signedDuration('The older name of ttl.', 0),
  explicit_max_ttl: field.duration('The age past which no renewal can take it.', 0),
  period: field.duration(
    'Each renewal gives it this long, with no limit on its age. Needs sudo.',
    0,
  ),
  entity_alias: field.string(
    'The alias, on auth/token, of the entity that it stands for. The role must allow it.',
    '',
  ),
};

type Asked = Input<typeof fields>;

/** `role` is what the route adds to the caller's own rights. */
async function create(
  context: SystemContext,
  asked: Asked,
  role: TokenRole,
  roleName?: string,
): Promise<Result> {
  const { namespace, warn } = context;
  const parent = callerOf(context);
  const sudo = await callerHasSudo(context);
  const crossesNamespace = parent.namespace.id !== namespace.id;
  if (parent.type === 'batch') throw badRequest('batch tokens cannot create more tokens');
  if (parent.usesLeft > 0) throw badRequest('restricted use token cannot generate child tokens');
  if (!sudo) refuseWithoutSudo(asked, roleName !== undefined || role.orphan, crossesNamespace);
  checkAsked(asked, roleName, namespace.path);

  checkPolicyCount(asked.policies);
  const policies = childPolicies({
    asked: asked.policies,
    noDefault: asked.no_default_policy,
    role,
    parentPolicies: parent.policies,
    sudo,
    crossesNamespace,
  });
  const isRoot = policies.includes(ROOT_POLICY);
  const type = tokenTypeOf(role.type, asked.type);
  if (type === 'batch') checkBatch(asked, role, isRoot);

  const lifetime = lifetimeOf(context, asked, role, isRoot);
  if (lifetime.ttl === 0 && parent.expiresAt !== undefined) {
    throw badRequest('expiring root tokens cannot create non-expiring root tokens');
  }
  // A local token has no record for a child to depend on.
  const isOrphan = role.orphan || (asked.no_parent && !roleName) || parent.type === 'local';
  if (!isOrphan) await checkRoomBelow(context, parent);

  const issued = await issueToken(
    context,
    {
      type,
      namespace,
      policies,
      lifetime,
      path: context.mount.path + context.path + (role.pathSuffix && `/${role.pathSuffix}`),
      role: roleName,
      parent: isOrphan ? undefined : linkTo(parent),
      ...(await childEntity(context, { parent, isOrphan, role, alias: asked.entity_alias })),
      displayName: `token-${asked.display_name}`.replace(/[^a-zA-Z\d-]/g, '-').replace(/-$/, ''),
      meta: asked.meta,
      usesLeft: lowerBound(asked.num_uses, role.numUses),
      boundCidrs: roleName ? role.boundCidrs : parent.boundCidrs,
      renewable: asked.renewable && role.renewable && lifetime.ttl > 0,
    },
    asked.id || undefined,
  );
  for (const name of isRoot ? [] : policies) {
    if (!(await findPolicy(context.root, namespace, name))) warn(`Policy "${name}" does not exist`);
  }
  return { auth: await authOf(context, issued) };
}

function refuseWithoutSudo(
  asked: Asked,
  routeDecidesParent: boolean,
  crossesNamespace: boolean,
): void {
  const privileged =
    (crossesNamespace && 'directly generate a token in a child namespace') ||
    (asked.id !== '' && 'specify token id') ||
    (asked.no_parent && !routeDecidesParent && 'create orphan token') ||
    (asked.period > 0 && 'create periodic token');
  if (privileged) throw badRequest(`root or sudo privileges required to ${privileged}`);
}

function checkAsked(asked: Asked, roleName: string | undefined, namespacePath: string): void {
  const { id } = asked;
  const reserved = /^(hvs|s)\./.exec(id)?.[0];
  const fault =
    (!['', 'service', 'batch'].includes(asked.type) && "invalid 'token_type' value") ||
    (asked.num_uses < 0 && 'number of uses cannot be negative') ||
    ((asked.ttl < 0 || asked.lease < 0) && 'ttl must be positive') ||
    (asked.entity_alias &&
      !roleName &&
      "'entity_alias' is only allowed in combination with token role") ||
    (id && namespacePath && 'token IDs can only be manually specified in the root namespace') ||
    (reserved && `custom token ID cannot have the '${reserved}' prefix`) ||
    (id.includes('.') && "custom token ID cannot have a '.' in the value") ||
    (!/^[!-~]{0,512}$/.test(id) && 'custom token ID must be at most 512 visible ASCII characters');
  if (fault) throw badRequest(fault);
}

/** Each of these needs a record, which a batch token lacks. Dropping one would drop a limit. */
function checkBatch(asked: Asked, role: TokenRole, isRoot: boolean): void {
  const needsRecord =
    ((asked.explicit_max_ttl || role.explicitMaxTtl) && 'explicit_max_ttl') ||
    ((asked.num_uses || role.numUses) && 'num_uses') ||
    ((asked.period || role.period) && 'period') ||
    (asked.id && 'id');
  if (needsRecord) throw badRequest(`batch tokens cannot have "${needsRecord}" set`);
  if (isRoot) throw badRequest('batch tokens cannot be root tokens');
}

/** The role's limits are not kept in it: each renewal takes them from the role as it then is. */
function lifetimeOf(
  { mount, warn }: SystemContext,
  asked: Asked,
  role: TokenRole,
  isRoot: boolean,
): Lifetime {
  const { period, explicit_max_ttl: explicitMaxTtl } = asked;
  const own = { ...FOR_EVER, ttl: asked.ttl || asked.lease, period, explicitMaxTtl };
  const both = underRole(own, role);
  for (const [key, label] of [
    ['explicitMaxTtl', 'Explicit max TTL'],
    ['period', 'Period'],
  ] as const) {
    if (own[key] === 0 || role[key] === 0) continue;
    warn(
      `${label} specified both during creation call and in role; ` +
        `using the lesser value of ${wholeSeconds(both[key])} seconds`,
    );
  }
  if (isRoot && both.ttl === 0 && both.period === 0) return { ...own, ttl: both.explicitMaxTtl };
  const { ttl, warnings } = leaseOf(both, mount.config, 0);
  warnings.forEach(warn);
  return { ...own, ttl };
}

async function checkRoomBelow(context: SystemContext, parent: Token): Promise<void> {
  const lineage = await lineageOf(context, parent);
  if (!lineage || lineage.length >= MAX_LINEAGE) {
    throw badRequest(`tokens can be nested at most ${MAX_LINEAGE} deep: create an orphan instead`);
  }
}

export const createRoutes = [
  systemRoute({
    pattern: 'create',
    summary: 'Create a child of the calling token.',
    fields,
    handlers: { write: (context, asked) => create(context, asked, PLAIN_ROLE) },
  }),
  systemRoute({
    pattern: 'create-orphan',
    summary: 'Create a token that has no parent.',
    fields,
    handlers: {
      write: (context, asked) => create(context, asked, { ...PLAIN_ROLE, orphan: true }),
    },
  }),
  systemRoute({
    pattern: 'create/{role_name}',
    summary: 'Create a token by a role.',
    fields,
    handlers: {
      async write(context, asked) {
        const role = await context.storage.get(roles, asked.role_name);
        if (!role) throw badRequest(`unknown role ${asked.role_name}`);
        return create(context, asked, role, asked.role_name);
      },
    },
  }),
];
