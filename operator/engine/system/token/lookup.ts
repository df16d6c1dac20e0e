/** The routes that show tokens. */
import { ApiError } from '../../../../common/api/error.js';
import type { SystemContext } from '../../core/context.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { linkTo, type Token } from '../../core/token.js';
import { lookupOf } from '../../core/tokens/describe.js';
import { follow, tokens } from '../../core/tokens/records.js';
import { lineageOf } from '../../core/tokens/validity.js';
import { listing, type Result } from '../../sdk/context.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { callerOf, namedByValue, requireByAccessor } from './caller.js';

export const tokenField = { token: field.string('The token.', '') };
export const accessorField = { accessor: field.string('The accessor of the token.', '') };

async function show(context: SystemContext, value: string, token: Token): Promise<Result> {
  // The record names a parent that was revoked alone until a job has rewritten it.
  const parent = (await lineageOf(context, token))?.length === 1 ? undefined : token.parent;
  return { data: await lookupOf(context, { value, token: { ...token, parent } }) };
}

async function lookupSelf(context: SystemContext): Promise<Result> {
  let token = callerOf(context);
  // This request has spent a use. Zero would say that there is no limit, so none left is -1.
  if (token.usesLeft > 0) {
    token = (await follow(context.root, linkTo(token))) ?? { ...token, usesLeft: -1 };
  }
  return show(context, context.clientToken ?? '', token);
}

async function lookup(
  context: SystemContext,
  { token: value }: { token: string },
): Promise<Result> {
  if (value === '') return lookupSelf(context);
  const token = await namedByValue(context, value);
  if (!token) throw new ApiError(403, 'bad token');
  return show(context, value, token);
}

export const lookupRoutes = [
  systemRoute({
    pattern: 'lookup-self',
    summary: 'Describe the calling token.',
    handlers: { read: lookupSelf, write: lookupSelf },
  }),
  systemRoute({
    pattern: 'lookup',
    summary: 'Describe a token.',
    fields: tokenField,
    handlers: { read: lookup, write: lookup },
  }),
  systemRoute({
    pattern: 'lookup-accessor',
    summary: 'Describe a token, found by its accessor.',
    fields: accessorField,
    handlers: {
      async write(context, { accessor }) {
        const token = await requireByAccessor(context, accessor);
        return show(context, '', token);
      },
    },
  }),
  systemRoute({
    pattern: 'accessors/',
    summary: "List the accessors of this namespace's valid tokens.",
    access: 'sudo',
    handlers: {
      async list(context) {
        const stored = await namespaceStorage(context.root, context.namespace).list(tokens, '');
        const accessors: string[] = [];
        for (const [, token] of stored) {
          if (await lineageOf(context, token)) accessors.push(token.accessor);
        }
        return listing(accessors.sort());
      },
    },
  }),
];
