/** Tells a primary from a replica, as far as the user's privileges allow. */
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { notPrimary, writableReplica } from '../table.js';
import { type Client, errnoOf, selectText } from './connect.js';

/** The user lacks a privilege, or the server is too old for the statement. */
const CANNOT_ASK = [1064, 1142, 1227];

/** Gives a check to make in each transaction, since a proxy can send each to another server. */
export async function primaryCheck(
  client: Client,
  { allowReplica }: SqlTarget,
): Promise<() => Promise<void>> {
  // MySQL and MariaDB have each renamed one of these.
  const switches = await selectText(
    client,
    `SHOW VARIABLES WHERE Variable_name IN
      ('read_only', 'innodb_read_only', 'transaction_read_only', 'tx_read_only')`,
  );
  const sql = `SELECT CONCAT_WS(' ', @@hostname, @@port, @@server_id),
    ${switches.map(([name = '']) => `@@${name}`).join()}`;
  let checked: string | undefined;
  return async () => {
    const [[server, ...values] = []] = await selectText(client, sql);
    if (values.some((value) => value !== '0' && value !== 'OFF')) throw notPrimary('read-only');
    if (allowReplica || server === checked) return;
    if (await isReplica(client)) throw writableReplica('the server');
    checked = server;
  };
}

/** MariaDB shows any user that it is replicating. MySQL shows it only to those with a privilege. */
async function isReplica(client: Client): Promise<boolean> {
  for (const sql of [
    "SHOW GLOBAL STATUS WHERE Variable_name = 'Slaves_running' AND Value <> '0'",
    'SHOW REPLICA STATUS',
  ]) {
    try {
      if ((await selectText(client, sql)).length > 0) return true;
    } catch (error) {
      if (!CANNOT_ASK.includes(errnoOf(error))) throw error;
    }
  }
  return false;
}
