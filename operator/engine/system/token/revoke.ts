/** The routes that end tokens. Each takes effect in its commit, and jobs remove what is left. */
import type { Token } from '../../core/token.js';
import { revokeAlone, revokeToken } from '../../core/tokens/records.js';
import { badRequest } from '../../sdk/errors.js';
import { tidyRoute } from '../../sdk/tidy-route.js';
import { systemRoute } from '../route.js';
import { callerHasSudo, callerOf, namedByAccessor, namedByValue } from './caller.js';
import { accessorField, tokenField } from './lookup.js';

function revocable(token: Token): Token {
  if (token.type !== 'service') throw badRequest(`${token.type} tokens cannot be revoked`);
  return token;
}

export const revokeRoutes = [
  systemRoute({
    pattern: 'revoke-self',
    summary: 'Revoke the calling token and its descendants.',
    handlers: { write: (context) => revokeToken(context, revocable(callerOf(context))) },
  }),
  systemRoute({
    pattern: 'revoke',
    summary: 'Revoke a token and its descendants.',
    fields: tokenField,
    handlers: {
      async write(context, input) {
        const token = await namedByValue(context, input.token);
        if (token) await revokeToken(context, revocable(token));
      },
    },
  }),
  systemRoute({
    pattern: 'revoke-accessor',
    summary: 'Revoke a token, found by its accessor, and its descendants.',
    fields: accessorField,
    handlers: {
      async write(context, { accessor }) {
        const token = await namedByAccessor(context, accessor);
        if (token) await revokeToken(context, token);
        else context.warn('No token found with this accessor');
      },
    },
  }),
  systemRoute({
    pattern: 'revoke-orphan',
    summary: 'Revoke a token, and leave its children as orphans. Needs sudo.',
    fields: tokenField,
    handlers: {
      async write(context, input) {
        const token = await namedByValue(context, input.token);
        if (!(await callerHasSudo(context))) {
          throw badRequest('root or sudo privileges required to revoke and orphan');
        }
        if (!token) throw badRequest('token to revoke not found');
        await revokeAlone(context, revocable(token));
      },
    },
  }),
  tidyRoute(
    'tidy',
    'Remove, in the background, the records of tokens that are no longer valid.',
    'tidyTokens',
  ),
];
