import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import pg from 'pg';
import { messageOf } from '../../../../common/errors.js';
import { sleep } from '../../../../common/time.js';
import { connectWithTls, type TlsOptions } from '../connect.js';
import { CLOSE_TIMEOUT, CONNECT_TIMEOUT, QUERY_TIMEOUT } from '../table.js';
import type { Connection } from '../url/parse.js';

const UNBOUND = 'the URL requires channel binding, which the server did not offer';

export function connectTo(connection: Connection): Promise<pg.Client> {
  return connectWithTls(
    connection,
    (tls) => logIn(connection, tls),
    (error) => messageOf(error) === 'The server does not support SSL connections',
  );
}

async function logIn(connection: Connection, tls?: TlsOptions): Promise<pg.Client> {
  const { host, port, user, password = '', database, options, channelBinding } = connection;
  const checkName = (_name: string, certificate: PeerCertificate): Error | undefined =>
    connection.tls === 'verify-full' ? checkServerIdentity(host, certificate) : undefined;
  // The driver binds the channel when it can, but has no way to insist on it.
  const mustBind = channelBinding === 'require';
  const binding = { offered: false, completed: false };
  const client = new pg.Client({
    host,
    port,
    user,
    database,
    options,
    password() {
      if (mustBind && !binding.offered) throw new Error(UNBOUND);
      return password;
    },
    ssl: tls ? { ...tls, checkServerIdentity: checkName } : false,
    sslnegotiation: connection.directTls ? 'direct' : 'postgres',
    enableChannelBinding: mustBind || channelBinding === 'prefer',
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    query_timeout: QUERY_TIMEOUT,
    fallback_application_name: 'keyturn',
  });
  client.connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    binding.offered = mechanisms.includes('SCRAM-SHA-256-PLUS');
  });
  client.connection.on('authenticationSASLFinal', () => (binding.completed = true));
  // A lost connection also fails the query that is under way, or the next one.
  client.on('error', () => undefined);
  try {
    await client.connect();
    if (mustBind && !binding.completed) throw new Error(UNBOUND);
    return client;
  } catch (error) {
    await disconnect(client);
    throw error;
  }
}

/** The driver waits for the server's farewell, which after a failed handshake never comes. */
export async function disconnect(client: pg.Client): Promise<void> {
  const ended = new AbortController();
  await Promise.race([client.end(), sleep(CLOSE_TIMEOUT, ended.signal)]);
  ended.abort();
  client.connection.stream.destroy();
}
