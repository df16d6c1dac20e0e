/** Which policies a new token gets. This is what keeps a caller from raising its own rights. */
import { badRequest } from '../../sdk/errors.js';
import { globMatches } from '../../sdk/glob.js';
import {
  DEFAULT_POLICY,
  policyNames,
  ROOT_POLICY,
  WRAPPING_POLICY,
} from '../../sdk/policy-names.js';
import type { TokenRole } from './roles.js';

export interface PolicyRequest {
  readonly asked: readonly string[];
  readonly noDefault: boolean;
  readonly role: TokenRole;
  readonly parentPolicies: readonly string[];
  readonly sudo: boolean;
  /** The new token is for a namespace below its parent's, where names mean other policies. */
  readonly crossesNamespace: boolean;
}

export function childPolicies(request: PolicyRequest): string[] {
  const { role, parentPolicies, crossesNamespace } = request;
  const chosen = hasAllowList(role) ? byRole(request) : byParent(request);
  const entityRefused = chosen.find((name) => isDisallowed(role, name));
  if (entityRefused) throw badRequest(`token policy "${entityRefused}" is disallowed by this role`);
  if (chosen.includes(WRAPPING_POLICY))
    throw badRequest(`cannot assign policy "${WRAPPING_POLICY}"`);
  if (chosen.includes(ROOT_POLICY)) {
    if (crossesNamespace)
      throw badRequest('root tokens may not be created from a parent namespace');
    if (parentPolicies.includes(ROOT_POLICY)) return [ROOT_POLICY];
    throw badRequest('root tokens may not be created without parent token being root');
  }
  return chosen.filter((name) => !(request.noDefault && name === DEFAULT_POLICY));
}

function byRole(request: PolicyRequest): string[] {
  const { role } = request;
  const asked = policyNames(request.asked);
  const allowed = withDefault(role.allowedPolicies, request);
  if (asked.length === 0) return allowed;
  const chosen = withDefault(asked, request);
  if (chosen.every((name) => isListed(name, allowed, role.allowedGlobs))) return chosen;
  const shown = (names: readonly string[]): string =>
    `[${names.map((name) => `"${name}"`).join(' ')}]`;
  throw badRequest(
    `token policies (${shown(chosen)}) must be subset of the role's allowed policies ` +
      `(${shown(allowed)}) or glob policies (${shown(role.allowedGlobs)})`,
  );
}

function byParent(request: PolicyRequest): string[] {
  const { parentPolicies, sudo, crossesNamespace } = request;
  const asked = policyNames(request.asked);
  if (asked.length === 0 && !crossesNamespace) {
    return parentPolicies.filter((name) => name !== DEFAULT_POLICY || getsDefault(request));
  }
  if (sudo) return withDefault(asked, request);
  if (!asked.every((name) => parentPolicies.includes(name))) {
    throw badRequest('child policies must be subset of parent');
  }
  return parentPolicies.includes(DEFAULT_POLICY) ? withDefault(asked, request) : asked;
}

function getsDefault({ noDefault, role }: PolicyRequest): boolean {
  return !noDefault && !role.noDefaultPolicy && !isDisallowed(role, DEFAULT_POLICY);
}

function withDefault(names: readonly string[], request: PolicyRequest): string[] {
  const adds = getsDefault(request) && !names.includes(ROOT_POLICY);
  return policyNames(adds ? [...names, DEFAULT_POLICY] : names);
}

function hasAllowList(role: TokenRole): boolean {
  return role.allowedPolicies.length > 0 || role.allowedGlobs.length > 0;
}

function isDisallowed(role: TokenRole, name: string): boolean {
  return isListed(name, role.disallowedPolicies, role.disallowedGlobs);
}

function isListed(name: string, names: readonly string[], globs: readonly string[]): boolean {
  return names.includes(name) || globs.some((glob) => globMatches(glob, name));
}
