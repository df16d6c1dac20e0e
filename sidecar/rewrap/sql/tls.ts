/** One reading of a connection URL's TLS parameters for both drivers, which each have their own. */
import { checkServerIdentity, type ConnectionOptions } from 'node:tls';
import type { Connection } from './table.js';

type Mode = 'off' | 'encrypt' | 'verify-ca' | 'verify-full';

/** To check the server's name, pg takes Node's callback, and mysql2 a switch. */
type TlsOptions = Pick<ConnectionOptions, 'rejectUnauthorized' | 'checkServerIdentity'> & {
  ca?: string;
  verifyIdentity: boolean;
};

/** libpq's words, MySQL's, and those of Go's and Node's drivers. None falls back to plain text. */
const MODES = new Map<string, Mode>([
  ...['disable', 'disabled', 'false', '0'].map((word) => [word, 'off'] as const),
  ...['allow', 'prefer', 'preferred', 'require', 'required', 'no-verify', 'skip-verify'].map(
    (word) => [word, 'encrypt'] as const,
  ),
  ['verify-ca', 'verify-ca'],
  ...['verify-full', 'verify-identity', 'true', '1'].map((word) => [word, 'verify-full'] as const),
]);

const MODE_PARAMETER = /^(ssl-?mode|ssl|tls)$/i;
const FILE_PARAMETER = /^ssl-?(rootcert|ca|cert|key)$/i;

/** Also gives the URL without its query: a driver would take any of its own options from there. */
export function tlsOptions({ url, ca }: Connection): { url: URL; host: string; ssl?: TlsOptions } {
  let mode: Mode | undefined = ca === undefined ? 'off' : 'verify-full';
  const bare = new URL(url);
  bare.search = '';
  for (const [name, value] of url.searchParams) {
    if (MODE_PARAMETER.test(name)) mode = MODES.get(value.toLowerCase().replace('_', '-'));
    // These say which table is meant, and who asks.
    if (/^(options|user|password)$/.test(name)) bare.searchParams.set(name, value);
    if (FILE_PARAMETER.test(name) && ca === undefined) {
      throw new Error(`the sidecar cannot read the file of the URL's ${name}; set sql.caFrom`);
    }
  }
  if (mode === undefined) {
    throw new Error("the URL's sslmode must be disable, require, verify-ca or verify-full");
  }
  if (mode === 'off' && ca !== undefined)
    throw new Error('caFrom is set, but the URL turns TLS off');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (mode === 'off') return { url: bare, host };

  const ssl: TlsOptions = {
    ca,
    verifyIdentity: mode === 'verify-full',
    rejectUnauthorized: mode !== 'encrypt' || ca !== undefined,
    checkServerIdentity: (_name, certificate) =>
      mode === 'verify-full' ? checkServerIdentity(host, certificate) : undefined,
  };
  return { url: bare, host, ssl };
}
