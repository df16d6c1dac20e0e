/**
 * Reads a connection URL, which no driver ever sees: each would ignore what it does not know.
 * The URL holds a password, so no error quotes a value from it.
 */
import { unescape } from 'node:querystring';
import { isDeepStrictEqual } from 'node:util';
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { type Access, type Certificates, nameOf } from '../../pages/access.js';
import { fold, type Meaning, PARAMETERS, type Settings } from './parameters.js';
import { type TlsDemand, type TlsMode, tlsMode } from './tls.js';

export interface Connection extends Omit<Settings, 'host' | 'port'>, Certificates {
  readonly host: string;
  readonly port: number;
  readonly tls: TlsMode;
}

type Target = Pick<SqlTarget, 'driver' | 'urlFrom'>;

const DRIVERS = {
  postgres: { scheme: /^(jdbc:)?postgres(ql)?(\+\w+)?$/i, port: '5432' },
  mysql: { scheme: /^(jdbc:)?(mysql2?|mariadb)(\+\w+)?$/i, port: '3306' },
};

// A password with a bare "/", "?" or "#" would be taken for the host, and appear in errors. So no
// "@" may come after the host.
const URL_PARTS =
  /^(?<scheme>[\w+:]+):\/\/(?:(?<user>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?(?<address>[^@/?#]*)(?:\/(?<database>[^@?#]*))?(?:\?(?<query>[^@#]*))?$/;
const ADDRESS = /^(?:\[(?<ipv6>[\da-f:.]+)\]|(?<host>[^\s:[\]()]*))(?::(?<port>\d*))?$/i;

export function parseConnection({ url, ...certificates }: Access, target: Target): Connection {
  const { own, query } = splitUrl(url, target);
  const meanings = readParameters(query, target);
  checkFiles(meanings, certificates);

  const { host, port = DRIVERS[target.driver].port, ...settings } = merge(own, meanings);
  if (!host) throw notUrl(target);
  if (host.includes(',') || port.includes(',')) throw severalHosts();
  if (!/^[1-9]\d*$/.test(port) || Number(port) > 65_535) throw notUrl(target);

  const demands = new Map<string, TlsDemand>();
  for (const [name, { tls }] of meanings) if (tls) demands.set(name, tls);
  const tls = tlsMode(demands, certificates);
  return { ...settings, ...certificates, host, port: Number(port), tls };
}

function splitUrl(url: string, target: Target): { own: Settings; query: string } {
  const parts: Partial<Record<string, string>> = URL_PARTS.exec(url)?.groups ?? {};
  const { scheme = '', address = '', query = '' } = parts;
  if (!DRIVERS[target.driver].scheme.test(scheme) || /\p{Cc}/u.test(url)) throw notUrl(target);
  if (address.includes(',')) throw severalHosts();
  // Go's MySQL driver writes an address as tcp(host:port).
  const place = ADDRESS.exec(address.replace(/^tcp\((.*)\)$/, '$1'))?.groups;
  if (!place) throw notUrl(target);
  const decode = (text?: string): string | undefined => (text ? unescape(text) : undefined);
  const own = {
    host: decode(place.ipv6 ?? place.host),
    port: decode(place.port),
    user: decode(parts.user),
    password: decode(parts.password),
    database: decode(parts.database),
  };
  return { own, query };
}

/** Gives each parameter's meaning, by its name as the URL spells it. */
function readParameters(query: string, { driver }: Target): Map<string, Meaning> {
  const meanings = new Map<string, Meaning>();
  // What follows a password could be the rest of it, after a bare "&".
  let followsPassword = false;
  for (const [at, [name, value]] of [...new URLSearchParams(query)].entries()) {
    const read = PARAMETERS[driver].get(fold(name));
    if (!read) {
      const canQuote = !followsPassword && /^[\w.[\]-]{1,64}$/.test(name);
      throw new Error(
        `the URL's parameter ${canQuote ? name : `number ${at + 1}`} is not supported; ` +
          'give the sidecar a URL without it',
      );
    }
    followsPassword ||= /passw/i.test(name);
    const meaning = read(value);
    if (typeof meaning === 'string') throw new Error(`the URL's parameter ${name} ${meaning}`);
    if (meanings.has(name) && !isDeepStrictEqual(meanings.get(name), meaning)) {
      throw new Error(`the URL has the parameter ${name} twice, with different values`);
    }
    meanings.set(name, meaning);
  }
  return meanings;
}

function checkFiles(meanings: ReadonlyMap<string, Meaning>, { ca, cert }: Certificates): void {
  const hasKey = [...meanings.values()].some(({ file }) => file === 'key');
  for (const [name, { file }] of meanings) {
    if (!file) continue;
    // To libpq, sslcert is the client's and comes with a key. To Prisma, it is the CA's.
    const isCa = file === 'ca' || (file === 'certificate' && !hasKey && cert === undefined);
    if ((isCa ? ca : cert) !== undefined) continue;
    const fields = isCa ? 'sql.caFrom' : 'sql.clientCertFrom and sql.clientKeyFrom';
    throw new Error(`the sidecar cannot read the file of the URL's ${name}; set ${fields}`);
  }
}

function merge(own: Settings, meanings: ReadonlyMap<string, Meaning>): Settings {
  const merged: Record<string, unknown> = { ...own };
  const setBy = new Map<string, string>();
  for (const [name, meaning] of meanings) {
    for (const [setting, value] of Object.entries(meaning) as [keyof Meaning, unknown][]) {
      if (setting === 'tls' || setting === 'file') continue;
      if (merged[setting] !== undefined && !isDeepStrictEqual(merged[setting], value)) {
        const rival = setBy.get(setting) ?? `the ${setting} before the "?"`;
        throw new Error(`the URL's parameter ${name} contradicts ${rival}`);
      }
      merged[setting] = value;
      setBy.set(setting, name);
    }
  }
  return merged;
}

function notUrl({ driver, urlFrom }: Target): Error {
  return new Error(
    `${nameOf(urlFrom)} is not a URL such as ${driver}://user:password@host/database, ` +
      'with special characters percent-encoded',
  );
}

function severalHosts(): Error {
  return new Error('the URL names several hosts; give one name that always leads to the primary');
}
