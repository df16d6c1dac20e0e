/** The routes that keep users. */
import { forgetFailures } from '../../../sdk/auth/lockout/records.js';
import { describeTokenTerms, type TokenTerms, tokenTerms } from '../../../sdk/auth/older-names.js';
import { tokenFields } from '../../../sdk/auth/token-settings.js';
import { type RequestContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { listRoute } from '../../../sdk/list-route.js';
import { route } from '../../../sdk/route.js';
import { defineTable } from '../../../sdk/storage.js';
import { newHash, passwordFields } from './passwords.js';

export interface User extends TokenTerms {
  readonly hash: string;
}

/** Named in lower case. */
export const users = defineTable<User>({ prefix: 'users/', format: 1 });

async function change(
  { storage }: RequestContext,
  username: string,
  changes: (user: User) => Partial<User> | Promise<Partial<User>>,
): Promise<void> {
  const name = username.toLowerCase();
  const user = await storage.get(users, name);
  if (!user) throw badRequest('username does not exist');
  storage.put(users, name, { ...user, ...(await changes(user)) });
}

export const userRoutes = [
  listRoute('users/', 'List the users.', users),
  route({
    pattern: 'users/{username}',
    summary: 'Write, read or delete a user.',
    fields: { ...passwordFields, ...tokenFields },
    caseless: true,
    exists: async ({ storage }, { username }) =>
      !!(await storage.get(users, username.toLowerCase())),
    handlers: {
      async read({ storage }, { username }) {
        const user = await storage.get(users, username.toLowerCase());
        return user && { data: describeTokenTerms(user) };
      },
      async write(context, input) {
        const name = input.username.toLowerCase();
        const before = await context.storage.get(users, name);
        const terms = tokenTerms(input, before);
        const keepsPassword = before && !input.password && !input.password_hash;
        const hash = keepsPassword ? before.hash : await newHash(context, input);
        context.storage.put(users, name, { ...terms, hash });
      },
      async delete({ storage }, { username }) {
        storage.delete(users, username.toLowerCase());
        await forgetFailures(storage, username.toLowerCase());
      },
    },
  }),
  route({
    pattern: 'users/{username}/password',
    summary: "Change a user's password, and nothing else.",
    fields: passwordFields,
    caseless: true,
    handlers: {
      write: (context, input) =>
        change(context, input.username, async () => ({ hash: await newHash(context, input) })),
    },
  }),
  route({
    pattern: 'users/{username}/policies',
    summary: "Change a user's policies, and nothing else.",
    fields: { token_policies: tokenFields.token_policies, policies: tokenFields.policies },
    caseless: true,
    handlers: {
      write: (context, input) => change(context, input.username, (user) => tokenTerms(input, user)),
    },
  }),
];
