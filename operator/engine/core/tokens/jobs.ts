/** Removes the records of tokens that have already ended, a page at a time. */
import type { SystemJobContext } from '../context.js';
import { endLeasesOf } from '../leases/records.js';
import { namespaceStorage } from '../namespaces.js';
import { discardCubbyhole } from './cubbyhole.js';
import { children, follow, released, revokeToken, tokens, updateToken } from './records.js';
import { lineageOf } from './validity.js';

/** Revoking one token touches at most seven records. */
const PAGE = 12;
/** Judging a token reads its whole lineage. */
const TIDY_PAGE = 4;

async function expire(context: SystemJobContext, name: string): Promise<void> {
  const token = await namespaceStorage(context.root, context.namespace).get(tokens, name);
  if (token?.expiresAt !== undefined && token.expiresAt <= context.now) {
    await revokeToken(context, token);
  }
}

/** Deals with the children, the leases and the cubbyhole of the revoked token `id`. */
async function bury(context: SystemJobContext, id: string): Promise<void> {
  const storage = namespaceStorage(context.root, context.namespace);
  const isReleased = (await storage.get(released, id)) !== undefined;
  const page = await storage.list(children, `${id}/`, { limit: PAGE });
  for (const [name, link] of page) {
    storage.delete(children, name);
    const child = await follow(context.root, link);
    if (child && isReleased) updateToken(context, child, { ...child, parent: undefined });
    else if (child) await revokeToken(context, child);
  }
  if (page.length === PAGE) {
    context.schedule({ name: 'bury', argument: id, at: context.now });
    return;
  }
  if (isReleased) storage.delete(released, id);
  await endLeasesOf(context, id);
  await discardCubbyhole(storage, id);
}

/** Finds the tokens of auth mounts that an earlier release disabled, which it left to expire. */
async function tidyTokens(context: SystemJobContext, after: string): Promise<void> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(tokens, '', { after, limit: TIDY_PAGE });
  for (const [, token] of page) {
    if (!(await lineageOf(context, token))) await revokeToken(context, token);
  }
  const [last] = page[TIDY_PAGE - 1] ?? [];
  context.schedule({
    name: last ? 'tidyTokens' : 'tidyLinks',
    argument: last ?? '',
    at: context.now,
  });
}

/** Finds the links to children whose namespace was deleted. */
async function tidyLinks(context: SystemJobContext, after: string): Promise<void> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(children, '', { after, limit: PAGE });
  for (const [name, link] of page) {
    if (!(await follow(context.root, link))) storage.delete(children, name);
  }
  const [last] = page[PAGE - 1] ?? [];
  if (last) context.schedule({ name: 'tidyLinks', argument: last, at: context.now });
}

/** Stored jobs refer to these by name. */
export const tokenJobs = { expire, bury, tidyTokens, tidyLinks };
