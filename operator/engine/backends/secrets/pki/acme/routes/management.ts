/** An operator's view of the ACME accounts. */
import type { JsonObject } from '../../../../../../../common/json.js';
import { type RequestContext } from '../../../../../sdk/context.js';
import { badRequest } from '../../../../../sdk/errors.js';
import { field } from '../../../../../sdk/fields.js';
import { listRoute } from '../../../../../sdk/list-route.js';
import { route } from '../../../../../sdk/route.js';
import { withColons } from '../../certificates.js';
import { formatTime } from '../../validity.js';
import { statusOf } from '../orders.js';
import { type Account, accounts, orders } from '../records.js';

const MAX_ORDERS_SHOWN = 1000;

function describe(account: Account): JsonObject {
  const { id, status, contact, directory, binding, createdAt, closedAt } = account;
  return {
    key_id: id,
    status,
    contacts: contact.length > 0 ? contact : null,
    directory,
    created_time: formatTime(createdAt),
    revoked_time: closedAt === undefined ? '' : formatTime(closedAt),
    eab: binding
      ? {
          eab_id: binding.id,
          directory,
          created_time: formatTime(binding.createdAt),
          key_type: 'hs',
        }
      : {},
  };
}

async function describeOrders(context: RequestContext, account: Account): Promise<JsonObject[]> {
  const folder = `${account.id}/`;
  if (account.orders > MAX_ORDERS_SHOWN) {
    context.warn(`${MAX_ORDERS_SHOWN} of the account's ${account.orders} orders are shown`);
  }
  const found = await context.storage.list(orders, folder, { limit: MAX_ORDERS_SHOWN });
  const described: JsonObject[] = [];
  for (const [name, order] of found) {
    const { identifiers, expiresAt, issued } = order;
    described.push({
      order_id: name.slice(folder.length),
      status: await statusOf(context, name, order),
      identifiers: identifiers.map(({ value }) => value),
      order_expiry: formatTime(expiresAt),
      cert_serial_number: issued ? withColons(issued.serial) : '',
      cert_expiry: issued ? formatTime(issued.notAfter) : '',
    });
  }
  return described;
}

export const managementRoutes = [
  listRoute('acme/mgmt/account/keyid/', 'List the ACME accounts.', accounts),
  route({
    pattern: 'acme/mgmt/account/keyid/{key_id}',
    summary: 'Read an ACME account with its orders, or revoke or restore it.',
    fields: { status: field.string('Either revoked or valid.') },
    handlers: {
      async read(context, { key_id: id }) {
        const account = await context.storage.get(accounts, id);
        if (!account) return undefined;
        return { data: { ...describe(account), orders: await describeOrders(context, account) } };
      },
      async write({ storage, now }, { key_id: id, status }) {
        if (status !== 'valid' && status !== 'revoked') {
          throw badRequest('status must be valid or revoked');
        }
        let account = await storage.get(accounts, id);
        if (!account) throw badRequest(`there is no ACME account ${id}`);
        // Its owner may have given it up because the key was stolen.
        if (account.status === 'deactivated') {
          throw badRequest('the account was deactivated by its client, which is final');
        }
        if (account.status !== status) {
          const times =
            status === 'valid' ? { closedAt: undefined, usedAt: now } : { closedAt: now };
          account = { ...account, ...times, status };
          storage.put(accounts, id, account);
        }
        return { data: describe(account) };
      },
    },
  }),
];
