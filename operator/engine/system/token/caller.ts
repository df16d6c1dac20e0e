/** The token behind a request, and the tokens that a request may name. */
import { ApiError } from '../../../../common/api/error.js';
import type { SystemContext } from '../../core/context.js';
import { type Acl, aclOf } from '../../core/policies/acl.js';
import type { Token } from '../../core/token.js';
import { authenticate } from '../../core/tokens/store.js';
import { findByAccessor, findToken } from '../../core/tokens/validity.js';
import { badRequest, listedError, permissionDenied } from '../../sdk/errors.js';
import { ROOT_POLICY } from '../../sdk/policy-names.js';

/** For a route that is not public. */
export function callerOf(context: SystemContext): Token {
  if (!context.caller) throw permissionDenied();
  return context.caller;
}

/** For a public route, whose token the pipeline has not judged. A bad token is refused. */
export async function authenticateCaller(context: SystemContext): Promise<Token> {
  const { clientToken, remoteAddress } = context;
  const token = clientToken && (await authenticate(context, clientToken, remoteAddress));
  if (!token) throw new ApiError(403, 'permission denied');
  return token;
}

/** For a public route that shows each caller what it has grants on. */
export async function aclOfCaller(context: SystemContext): Promise<Acl> {
  return aclOf(context.root, await authenticateCaller(context));
}

/** On the path of this request. */
export async function callerHasSudo(context: SystemContext): Promise<boolean> {
  const acl = await aclOf(context.root, callerOf(context));
  const held = acl.capabilities(context.namespace.path + context.mount.path + context.path);
  return held.includes('sudo') || held.includes(ROOT_POLICY);
}

/** A grant in one namespace gives no hold on the tokens above it or beside it. */
function ifWithin({ namespace }: SystemContext, token: Token | undefined): Token | undefined {
  return token?.namespace.path.startsWith(namespace.path) ? token : undefined;
}

export async function namedByValue(
  context: SystemContext,
  value: string,
): Promise<Token | undefined> {
  if (value === '') throw badRequest('missing token ID');
  return ifWithin(context, await findToken(context, value));
}

export async function namedByAccessor(
  context: SystemContext,
  accessor: string,
): Promise<Token | undefined> {
  if (accessor === '') throw listedError(400, 'missing accessor');
  return ifWithin(context, await findByAccessor(context, accessor));
}

export async function requireByAccessor(context: SystemContext, accessor: string): Promise<Token> {
  const token = await namedByAccessor(context, accessor);
  if (!token) throw listedError(400, 'invalid accessor');
  return token;
}
