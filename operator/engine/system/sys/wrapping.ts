/** `sys/wrapping/*`. To hold a wrapping token is the right to look it up and to unwrap it. */
import { wholeSeconds } from '../../../../common/duration.js';
import { rfc3339 } from '../../../../common/time.js';
import type { SystemContext } from '../../core/context.js';
import { aclOf } from '../../core/policies/acl.js';
import type { Token } from '../../core/token.js';
import { spendUse } from '../../core/tokens/store.js';
import { findToken } from '../../core/tokens/validity.js';
import { unwrapResponse, wrapResponse } from '../../core/wrapping.js';
import type { Result } from '../../sdk/context.js';
import { badRequest, permissionDenied } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { authenticateCaller } from '../token/caller.js';

const fields = { token: field.string('The wrapping token. By default, the calling token.', '') };

async function wrappingToken(context: SystemContext, given: string): Promise<Token> {
  const token = await findToken(context, given || (context.clientToken ?? ''));
  if (!token?.isWrapping) throw badRequest('wrapping token is not valid or does not exist');
  return token;
}

async function lookup(context: SystemContext, input: { token: string }): Promise<Result> {
  const { namespace, path, createdAt, lifetime } = await wrappingToken(context, input.token);
  return {
    data: {
      // Receivers check this path, so a token made by another tenant must not show the same one.
      creation_path: namespace.id === context.namespace.id ? path : namespace.path + path,
      creation_time: rfc3339(createdAt),
      creation_ttl: wholeSeconds(lifetime.ttl),
    },
  };
}

/**
 * One who unwraps with a token of its own is held to that token's policies. The pipeline cannot do
 * this, since a spent wrapping token in the header must get a 400 and not a 403.
 */
async function authorizeThirdParty(context: SystemContext): Promise<void> {
  const { data, wrapTtl } = context;
  const caller = await authenticateCaller(context);
  const acl = await aclOf(context.root, caller);
  const path = caller.namespace.path + context.mount.path + context.path;
  if (!acl.allows({ path, capability: 'update', data, wrapTtl })) throw permissionDenied();
  await spendUse(context, caller);
}

export const wrappingRoutes = [
  systemRoute({
    pattern: 'wrapping/wrap',
    summary: 'Wrap the body of the request.',
    freeForm: true,
    handlers: {
      write({ data, wrapTtl }) {
        if (!wrapTtl) throw badRequest('endpoint requires response wrapping to be used');
        return { data };
      },
    },
  }),
  systemRoute({
    pattern: 'wrapping/lookup',
    summary: 'Say where and when a wrapping token was made, without spending it.',
    access: 'public',
    fields,
    handlers: { read: lookup, write: lookup },
  }),
  systemRoute({
    pattern: 'wrapping/unwrap',
    summary: 'Get the response that a wrapping token holds, once.',
    access: 'public',
    fields,
    handlers: {
      async write(context, { token: given }) {
        const token = await wrappingToken(context, given);
        if (given !== '' && given !== context.clientToken) await authorizeThirdParty(context);
        return { body: await unwrapResponse(context, token) };
      },
    },
  }),
  systemRoute({
    pattern: 'wrapping/rewrap',
    summary: 'Move a wrapped response to a new token with the same TTL.',
    fields,
    handlers: {
      async write(context, input) {
        const token = await wrappingToken(context, input.token);
        const { namespace, path, lifetime } = token;
        const body = await unwrapResponse(context, token);
        return {
          wrapInfo: await wrapResponse(context, { namespace, path, body, ttl: lifetime.ttl }),
        };
      },
    },
  }),
];
