import { isIP } from 'node:net';
import { type Connection as Client, createConnection } from 'mysql2/promise';
import { codeOf } from '../../../../common/errors.js';
import { connectWithTls, type TlsOptions } from '../connect.js';
import { CONNECT_TIMEOUT, QUERY_TIMEOUT } from '../table.js';
import type { Connection } from '../url/parse.js';

export type { Client };

export async function connectTo(connection: Connection): Promise<Client> {
  // Given an address, the driver would check the certificate against "localhost".
  if (connection.tls === 'verify-full' && isIP(connection.host)) {
    throw new Error("checking the server's name needs a DNS name in the URL, or sslmode=verify-ca");
  }
  try {
    return await connectWithTls(
      connection,
      (tls) => logIn(connection, tls),
      (error) => codeOf(error) === 'HANDSHAKE_NO_SSL_SUPPORT',
    );
  } catch (error) {
    if (codeOf(error) !== 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') throw error;
    throw new Error(
      "without TLS, logging in needs the server's public key, which could be forged on the way; " +
        'use TLS, or add allowPublicKeyRetrieval=true to the URL',
      { cause: error },
    );
  }
}

async function logIn(connection: Connection, tls?: TlsOptions): Promise<Client> {
  const { host, port, user, password, database } = connection;
  const client = await createConnection({
    host,
    port,
    user,
    password,
    database,
    ssl: tls && { ...tls, verifyIdentity: connection.tls === 'verify-full' },
    allowPublicKeyRetrieval: connection.allowPublicKeyRetrieval,
    enableCleartextPlugin: connection.enableCleartextPlugin,
    charset: 'utf8mb4',
    connectTimeout: CONNECT_TIMEOUT,
    // Without FOUND_ROWS, an update counts the rows that it changed, not those that it matched.
    flags: ['-LOCAL_FILES', '-FOUND_ROWS'],
  });
  // A lost connection also fails the query that is under way, or the next one.
  client.on('error', () => undefined);
  return client;
}

/** Every cell as the bytes that the server sent. */
export async function selectBytes(client: Client, sql: string): Promise<(Buffer | null)[][]> {
  const options = { sql, timeout: QUERY_TIMEOUT, rowsAsArray: true, typeCast: false };
  return (await client.query(options))[0] as unknown as (Buffer | null)[][];
}

/** Every cell as text, with NULL as the empty string. */
export async function selectText(client: Client, sql: string): Promise<string[][]> {
  return (await selectBytes(client, sql)).map((row) => row.map((cell) => cell?.toString() ?? ''));
}

export const errnoOf = (error: unknown): number => (error as { errno?: number }).errno ?? 0;
