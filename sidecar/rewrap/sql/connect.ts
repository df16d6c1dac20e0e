/** How both drivers come to use TLS. */
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../../common/errors.js';
import type { Connection } from './url/parse.js';

export type TlsOptions = Pick<Connection, 'ca' | 'cert' | 'key'> &
  Pick<ConnectionOptions, 'rejectUnauthorized' | 'minVersion' | 'maxVersion'>;

/** Each driver checks the server's name in its own way, so that is left to `connect`. */
export async function connectWithTls<Client>(
  { tls, ca, cert, key, minTlsVersion, maxTlsVersion }: Connection,
  connect: (options?: TlsOptions) => Promise<Client>,
  saysNoTls: (error: unknown) => boolean,
): Promise<Client> {
  if (tls === 'disable') return connect();
  try {
    return await connect({
      ca,
      cert,
      key,
      minVersion: minTlsVersion,
      maxVersion: maxTlsVersion,
      rejectUnauthorized: tls === 'verify-ca' || tls === 'verify-full',
    });
  } catch (error) {
    // After a failed handshake or login, another try would send the password unprotected.
    if (!saysNoTls(error)) throw error;
    if (tls === 'prefer') return connect();
    throw new Error(`the URL or the target requires TLS: ${messageOf(error)}`, { cause: error });
  }
}
