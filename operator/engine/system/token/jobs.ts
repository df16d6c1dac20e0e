/** Removes the records of tokens that have already ended, a page at a time. */
import type { SystemJobContext } from '../../core/context.js';
import { endLeasesOf } from '../../core/leases/records.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { discardCubbyhole } from '../../core/tokens/cubbyhole.js';
import {
  children,
  follow,
  released,
  revokeToken,
  tokens,
  updateToken,
} from '../../core/tokens/records.js';
import { lineageOf } from '../../core/tokens/validity.js';
import type { NextPage } from '../../sdk/route.js';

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
async function bury(context: SystemJobContext, id: string): Promise<NextPage> {
  const storage = namespaceStorage(context.root, context.namespace);
  const isReleased = (await storage.get(released, id)) !== undefined;
  const page = await storage.list(children, `${id}/`, { limit: PAGE });
  for (const [name, link] of page) {
    storage.delete(children, name);
    const child = await follow(context.root, link);
    if (child && isReleased) updateToken(context, child, { ...child, parent: undefined });
    else if (child) await revokeToken(context, child);
  }
  if (page.length === PAGE) return { next: id };
  if (isReleased) storage.delete(released, id);
  await endLeasesOf(context, id);
  await discardCubbyhole(storage, id);
  return { next: undefined };
}

/** Finds the tokens of auth mounts that an earlier release disabled, which it left to expire. */
async function tidyTokens(context: SystemJobContext, after: string): Promise<NextPage> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(tokens, '', { after, limit: TIDY_PAGE });
  for (const [, token] of page) {
    if (!(await lineageOf(context, token))) await revokeToken(context, token);
  }
  const next = page[TIDY_PAGE - 1]?.[0];
  if (!next) context.schedule({ name: 'tidyLinks', argument: '', at: context.now });
  return { next };
}

/** Finds the links to children whose namespace was deleted. */
async function tidyLinks(context: SystemJobContext, after: string): Promise<NextPage> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(children, '', { after, limit: PAGE });
  for (const [name, link] of page) {
    if (!(await follow(context.root, link))) storage.delete(children, name);
  }
  return { next: page[PAGE - 1]?.[0] };
}

/** Stored jobs refer to these by name. */
export const tokenJobs = { expire, bury, tidyTokens, tidyLinks };
