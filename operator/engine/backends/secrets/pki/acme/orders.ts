/** The life of an order. Its status is never stored: it follows from its authorizations and the time. */
import { randomBytes, randomUUID } from 'node:crypto';
import { DAY } from '../../../../../../common/duration.js';
import type { Job, MountContext } from '../../../../sdk/context.js';
import { forgetExpired } from '../revocation.js';
import { Problem } from './problem.js';
import { charge, MAX_UNFINISHED_IDENTIFIERS } from './quota.js';
import { type Account, accountOf, accounts, type Authorization } from './records.js';
import { authorizations, holders, type Identifier, type Order, orders } from './records.js';

export const EXPIRE = 'acme-expire';
const ORDER_LIFETIME = DAY;
/** As the default `safety_buffer` of tidy. */
const KEPT_AFTER_EXPIRY = 3 * DAY;

export type OrderStatus = 'pending' | 'ready' | 'valid' | 'invalid';
type Reader = Pick<MountContext, 'storage' | 'now'>;

const expiry = (name: string, at: number): Job => ({ name: EXPIRE, argument: name, at });

export async function statusOf(context: Reader, name: string, order: Order): Promise<OrderStatus> {
  if (order.issued) return 'valid';
  if (context.now >= order.expiresAt) return 'invalid';
  const all = (await context.storage.list(authorizations, `${name}/`)).map(([, one]) => one.status);
  if (all.some((status) => status !== 'valid' && status !== 'pending')) return 'invalid';
  const proved = all.filter((status) => status === 'valid').length;
  return proved === order.identifiers.length ? 'ready' : 'pending';
}

export async function createOrder(
  { storage, now, schedule }: MountContext,
  account: Account,
  identifiers: readonly Identifier[],
): Promise<[id: string, order: Order]> {
  const unfinished = account.unfinished + identifiers.length;
  if (unfinished > MAX_UNFINISHED_IDENTIFIERS) {
    throw new Problem(
      'rateLimited',
      `an account can have ${MAX_UNFINISHED_IDENTIFIERS} identifiers in unfinished orders, which expire after a day`,
    );
  }
  await charge(storage, account, 'identifiers', identifiers.length);

  const id = randomUUID();
  const name = `${account.id}/${id}`;
  const expiresAt = now + ORDER_LIFETIME;
  const order = { identifiers, expiresAt };
  storage.put(orders, name, order);
  for (const [index, identifier] of identifiers.entries()) {
    const token = randomBytes(24).toString('base64url');
    const authorization: Authorization = { identifier, token, status: 'pending', expiresAt };
    storage.put(authorizations, `${name}/${index}`, authorization);
  }
  const changed = { usedAt: now, orders: account.orders + 1, unfinished };
  storage.put(accounts, account.id, { ...account, ...changed });
  schedule(expiry(name, expiresAt));
  return [id, order];
}

export function finishOrder(
  { storage }: MountContext,
  account: Account,
  name: string,
  order: Required<Order>,
): void {
  storage.put(orders, name, order);
  storage.put(holders, order.issued.serial, { account: account.id });
  const unfinished = account.unfinished - order.identifiers.length;
  storage.put(accounts, account.id, { ...account, unfinished });
}

/** An order that led to a certificate stays as long as that does. */
export async function expireOrder(context: MountContext, name: string): Promise<void> {
  const { storage, now } = context;
  const order = await storage.get(orders, name);
  const account = await storage.get(accounts, accountOf(name));
  if (!order || !account) return;
  const { issued, identifiers } = order;
  if (issued && now < issued.notAfter + KEPT_AFTER_EXPIRY) {
    context.schedule(expiry(name, issued.notAfter + KEPT_AFTER_EXPIRY));
    return;
  }

  storage.delete(orders, name);
  storage.discard(authorizations, `${name}/`);
  if (issued) storage.delete(holders, issued.serial);
  // The room is given back, so what took it must go too, whether or not anyone runs tidy.
  if (issued && !account.binding) await forgetExpired(context, issued.serial);
  await charge(storage, account, 'identifiers', -identifiers.length);
  const unfinished = account.unfinished - (issued ? 0 : identifiers.length);
  storage.put(accounts, account.id, { ...account, orders: account.orders - 1, unfinished });
}
