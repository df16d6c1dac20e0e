/** `sys/capabilities*`: what a token may do on some paths. */
import type { SystemContext } from '../../core/context.js';
import { isEntityRefused, entityAccessOf } from '../../core/identity/entity-access.js';
import { aclOf } from '../../core/policies/acl.js';
import type { Token } from '../../core/token.js';
import { findToken } from '../../core/tokens/validity.js';
import type { Result } from '../../sdk/context.js';
import { badRequest, listedError } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { callerOf, requireByAccessor } from '../token/caller.js';
import { accessorField, tokenField } from '../token/lookup.js';

const MAX_PATHS = 1000;

const fields = {
  paths: field.strings('The paths to ask about, inside the namespace of the request.', []),
  path: field.strings('The older name of paths.', []),
};

async function answer(
  context: SystemContext,
  token: Token,
  input: Input<typeof fields>,
): Promise<Result> {
  const paths = input.paths.length > 0 ? input.paths : input.path;
  if (paths.length === 0) throw badRequest('paths must be supplied');
  if (paths.length > MAX_PATHS)
    throw badRequest(`at most ${MAX_PATHS} paths can be asked about at once`);
  if (paths.includes('')) throw listedError(400, 'missing path');
  if (isEntityRefused(token, await entityAccessOf(context.root, token))) {
    throw listedError(400, 'invalid token');
  }
  const acl = await aclOf(context.root, token);
  const held = paths.map(
    (path) => [path, acl.capabilities(context.namespace.path + path)] as const,
  );
  const only = held.length === 1 ? { capabilities: held[0]?.[1] } : {};
  return { data: { ...Object.fromEntries(held), ...only }, alsoAtTop: true };
}

export const capabilityRoutes = [
  systemRoute({
    pattern: 'capabilities-self',
    summary: 'What the calling token may do on some paths.',
    fields: { ...fields, token: field.string('Ignored. Some clients send it.') },
    handlers: { write: (context, input) => answer(context, callerOf(context), input) },
  }),
  systemRoute({
    pattern: 'capabilities',
    summary: 'What a token may do on some paths.',
    fields: { ...fields, ...tokenField },
    handlers: {
      async write(context, input) {
        if (input.token === '') throw listedError(400, 'no token found');
        const token = await findToken(context, input.token);
        if (!token) throw listedError(400, 'invalid token');
        return answer(context, token, input);
      },
    },
  }),
  systemRoute({
    pattern: 'capabilities-accessor',
    summary: 'What a token, found by its accessor, may do on some paths.',
    fields: { ...fields, ...accessorField },
    handlers: {
      async write(context, input) {
        if (input.accessor === '') throw badRequest('missing accessor');
        return answer(context, await requireByAccessor(context, input.accessor), input);
      },
    },
  }),
];
