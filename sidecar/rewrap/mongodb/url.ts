/**
 * Checks a connection URL. The driver takes any of its options from there, and some of those read
 * files or ask a cloud for credentials, so a parameter passes only if it is named here.
 */
import type { MongoClientOptions } from 'mongodb';
import { ConnectionString } from 'mongodb-connection-string-url';
import { SECOND } from '../../../common/duration.js';
import type { MongoTarget } from '../../../common/rotation/targets.js';
import { type Access, nameOf } from '../pages/access.js';

export interface Connection {
  readonly url: string;
  readonly options: MongoClientOptions;
  /** Sorted. */
  readonly hosts: readonly string[];
  readonly database: string;
}

interface Rule {
  readonly names: readonly string[];
  /** Absent if no value is allowed. */
  readonly allowed?: RegExp;
  readonly advice: string;
}

const LAX_TLS = ['tlsInsecure', 'tlsAllowInvalidCertificates'];
const TLS_SWITCHES = ['tls', 'ssl', 'tlsAllowInvalidHostnames', ...LAX_TLS];
/** Of other languages' drivers. It says how they show UUIDs, which are left as they are here. */
const HARMLESS = 'uuidRepresentation';

const RULES: readonly Rule[] = [
  {
    names: ['appName', 'authSource', 'replicaSet', 'srvServiceName', HARMLESS],
    allowed: /./,
    advice: 'give it a value',
  },
  {
    names: [
      ...['directConnection', 'loadBalanced', 'retryReads', 'retryWrites', 'journal'],
      ...TLS_SWITCHES,
    ],
    allowed: /^(true|false)$/,
    advice: 'it must be true or false',
  },
  {
    names: [
      ...['connectTimeoutMS', 'socketTimeoutMS', 'serverSelectionTimeoutMS', 'wtimeoutMS'],
      ...['waitQueueTimeoutMS', 'heartbeatFrequencyMS', 'localThresholdMS', 'maxIdleTimeMS'],
      ...['maxPoolSize', 'minPoolSize', 'maxConnecting', 'srvMaxHosts', 'zlibCompressionLevel'],
    ],
    allowed: /^\d{1,9}$/,
    advice: 'it must be a whole number',
  },
  {
    names: ['serverMonitoringMode'],
    allowed: /^(auto|poll|stream)$/,
    advice: 'it must be auto, poll or stream',
  },
  { names: ['compressors'], allowed: /^(zlib|none)$/, advice: 'only zlib is available' },
  {
    names: ['authMechanism'],
    allowed: /^(DEFAULT|SCRAM-SHA-(1|256)|MONGODB-X509|PLAIN)$/,
    advice: 'it must be SCRAM-SHA-256, SCRAM-SHA-1, MONGODB-X509 or PLAIN',
  },
  {
    names: ['readPreference'],
    allowed: /^primary$/,
    advice: 'it must be primary, because a secondary can lack documents',
  },
  {
    names: ['readPreferenceTags', 'maxStalenessSeconds'],
    advice: 'it chooses among secondaries, which can lack documents',
  },
  {
    names: ['readConcernLevel'],
    allowed: /^majority$/,
    advice: 'it must be majority, so that nothing that was seen can be rolled back',
  },
  {
    // A majority includes the primary, so it gives all that w=1 asks for.
    names: ['w'],
    allowed: /^(majority|1)$/,
    advice: 'it must be majority, so that every write is acknowledged and cannot be rolled back',
  },
  { names: ['tlsCAFile'], advice: 'the sidecar reads no file; set mongodb.caFrom' },
  {
    names: ['tlsCertificateKeyFile', 'tlsCertificateKeyFilePassword'],
    advice: 'the sidecar reads no file; set mongodb.clientCertFrom and clientKeyFrom',
  },
];

const DEFAULTS = {
  appName: 'keyturn',
  connectTimeoutMS: 10 * SECOND,
  serverSelectionTimeoutMS: 10 * SECOND,
  wtimeoutMS: 60 * SECOND,
  // A write waits for any transaction on its document, and the server ends those after 90 s.
  socketTimeoutMS: 120 * SECOND,
};

/** The driver takes a name that ends in .sock for a local socket. */
const HOST = /^(?!.*\.sock$)(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i;

export function connectionFor(access: Access, spec: MongoTarget): Connection {
  const { url: text, ...certificates } = access;
  const { url, database: urlDatabase } = parse(text, spec);
  const parameters = url.searchParams;
  for (const [name, value] of parameters) checkParameter(name, value);

  const isOn = (name: string): boolean => parameters.get(name) === 'true';
  const isOff = parameters.get('tls') === 'false' || parameters.get('ssl') === 'false';
  const hasCertificates = certificates.ca !== undefined || certificates.cert !== undefined;
  if (hasCertificates && isOff) {
    throw new Error('caFrom or clientCertFrom is set, but the URL turns TLS off');
  }
  const lax = LAX_TLS.find(isOn);
  if (lax !== undefined && certificates.ca !== undefined) {
    throw new Error(`caFrom is set, but the URL's ${lax} turns the check of the certificate off`);
  }
  // The driver would connect in plain text if it were given only a setting of TLS.
  const wantsTls = hasCertificates || TLS_SWITCHES.some((name) => parameters.has(name));
  if (wantsTls && !isOff && !isOn('tls')) parameters.set('tls', 'true');

  parameters.delete(HARMLESS);
  parameters.set('w', 'majority');
  for (const [name, value] of Object.entries(DEFAULTS)) {
    if (!parameters.has(name)) parameters.set(name, String(value));
  }

  const database = spec.database ?? urlDatabase;
  if (database === '') throw new Error('the URL names no database; set mongodb.database');
  const hosts = url.hosts.map((host) => host.toLowerCase().replace(/:27017$/, '')).sort();
  return { url: url.toString(), options: certificates, hosts, database };
}

/** The URL holds a password, so no error quotes it. */
function parse(text: string, spec: MongoTarget): { url: ConnectionString; database: string } {
  try {
    const url = new ConnectionString(text);
    // A password with a bare "@", "/" or "?" would be taken for the host, and appear in errors.
    const misread = (url.pathname + url.search).includes('@') || text.includes('#');
    const database = decodeURIComponent(url.pathname.slice(1));
    if (!misread && url.hosts.every((host) => HOST.test(host))) return { url, database };
  } catch {
    // The parser's message can quote the URL.
  }
  throw new Error(
    `${nameOf(spec.urlFrom)} is not a URL such as mongodb://user:password@host/database, ` +
      'with special characters percent-encoded',
  );
}

function checkParameter(name: string, value: string): void {
  const rule = RULES.find(({ names }) =>
    names.some((known) => known.toLowerCase() === name.toLowerCase()),
  );
  if (rule?.allowed?.test(value)) return;
  const shown = /^\w{1,40}$/.test(name) ? name : 'with an odd name';
  const advice = rule?.advice ?? 'the sidecar does not support it, so remove it';
  throw new Error(`the URL's parameter ${shown} is refused: ${advice}`);
}
