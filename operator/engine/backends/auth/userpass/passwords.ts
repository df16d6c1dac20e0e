/** Passwords are kept as bcrypt hashes, the one form in which Vault's API can import them. */
import { timingSafeEqual } from 'node:crypto';
import type { RequestContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import { defineTable } from '../../../sdk/storage.js';
import { bcrypt, type Hashing } from './bcrypt.js';

const COST = 10;
const [LEAST_COST, MOST_COST] = [5, 12];
/** bcrypt ignores the rest. */
const MAX_PASSWORD_BYTES = 72;
const HASH = /^\$2[aby]\$\d\d\$[./A-Za-z\d]{53}$/;
const SALT_LENGTH = 29;

/** The highest cost that a user of the mount ever had. Every refusal takes that much work. */
const ceiling = defineTable<{ readonly cost: number }>({ prefix: 'hash-ceiling', format: 1 });

export const passwordFields = {
  password: field.string('At most 72 bytes.', ''),
  password_hash: field.string('In place of the password: its bcrypt hash, of cost 5 to 12.', ''),
};

const costOf = (hash: string): number => Number(hash.slice(4, 6));
const fits = (password: string): boolean => Buffer.byteLength(password) <= MAX_PASSWORD_BYTES;

function hashOf(context: RequestContext, hashing: Hashing): Promise<string> {
  // A retry may find another stored hash, so the name holds all that the result depends on.
  return context.once(JSON.stringify(hashing), () => bcrypt(context, hashing));
}

function checkedHash(hash: string): string {
  if (!HASH.test(hash)) throw badRequest('password_hash is not a valid bcrypt hash');
  const cost = costOf(hash);
  if (cost < LEAST_COST) {
    throw badRequest(`bcrypt cost of ${cost} is too low, want ${LEAST_COST} at minimum`);
  }
  if (cost > MOST_COST) {
    throw badRequest(`bcrypt cost of ${cost} exceeds maximum cost of ${MOST_COST}`);
  }
  return hash;
}

/** The hash to store for a user. */
export async function newHash(
  context: RequestContext,
  { password, password_hash: given }: Input<typeof passwordFields>,
): Promise<string> {
  if (!password && !given) throw badRequest('must provide either password or password_hash');
  if (password && given) throw badRequest('only one of password or password_hash may be provided');
  if (!fits(password)) throw badRequest(`a password can have at most ${MAX_PASSWORD_BYTES} bytes`);
  const hash = given ? checkedHash(given) : await hashOf(context, { password, salt: COST });
  const cost = costOf(hash);
  if (cost > ((await context.storage.get(ceiling, ''))?.cost ?? 0)) {
    context.storage.put(ceiling, '', { cost });
  }
  return hash;
}

/** A refusal takes as long for a user with a cheap hash, or with none, as for any other. */
export async function passwordMatches(
  context: RequestContext,
  password: string,
  hash: string | undefined,
): Promise<boolean> {
  const most = (await context.storage.get(ceiling, ''))?.cost ?? COST;
  const expected = hash ?? `$2b$${String(most).padStart(2, '0')}$${'.'.repeat(53)}`;
  // Each step doubles the work so far.
  const costs = Array.from({ length: most - costOf(expected) }, (_, i) => costOf(expected) + i);
  const actual = await hashOf(context, {
    password: fits(password) ? password : '',
    salt: expected.slice(0, SALT_LENGTH),
    padding: { expected, costs },
  });
  const isEqual = timingSafeEqual(Buffer.from(actual), Buffer.from(expected));
  return isEqual && fits(password) && hash !== undefined;
}
