/**
 * Every parameter that a connection URL may have, in the spellings of libpq, JDBC, SQLAlchemy,
 * Prisma, and Go's and Node's drivers. One that is not here is refused, because it could ask for
 * protection or say where the data is.
 */
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { parseSearchPath, searchPathIn } from './search-path.js';
import type { TlsDemand } from './tls.js';

type TlsVersion = 'TLSv1.2' | 'TLSv1.3';

/** Two parameters that give one of these must give the same value. */
export interface Settings {
  readonly host?: string;
  readonly port?: string;
  readonly user?: string;
  readonly password?: string;
  readonly database?: string;
  readonly minTlsVersion?: TlsVersion;
  readonly maxTlsVersion?: TlsVersion;
  /** PostgreSQL only. */
  readonly searchPath?: readonly string[];
  readonly options?: string;
  readonly directTls?: boolean;
  readonly channelBinding?: 'disable' | 'prefer' | 'require';
  /** MySQL only. */
  readonly allowPublicKeyRetrieval?: boolean;
  readonly enableCleartextPlugin?: boolean;
}

export interface Meaning extends Settings {
  readonly tls?: TlsDemand;
  /** It names a file of the app's. The target must give the sidecar this in its place. */
  readonly file?: 'ca' | 'key' | 'certificate';
}

/** Gives a meaning, or the rest of a sentence that refuses the parameter and quotes no value. */
type Reader = (value: string) => Meaning | string;

/** Drivers differ in case and in separators: `sslMode`, `ssl-mode`, `ssl_mode`. */
export const fold = (word: string): string => word.toLowerCase().replace(/[-_\s]/g, '');

/** Each key lists names or words, with spaces between. */
function table<T>(rows: Record<string, T>): Map<string, T> {
  return new Map(
    Object.entries(rows).flatMap(([words, row]) =>
      words.split(' ').map((word) => [fold(word), row] as const),
    ),
  );
}

function oneOf(choices: Record<string, Meaning>): Reader {
  const meanings = table(choices);
  const expected = Object.keys(choices).map((words) => words.split(' ')[0]);
  return (value) => meanings.get(fold(value)) ?? `must be ${expected.join(' or ')}`;
}

const YES = 'true 1 yes on';
const NO = 'false 0 no off';
const flag = (yes: Meaning, no: Meaning = {}): Reader => oneOf({ [YES]: yes, [NO]: no });
const harmless: Reader = () => ({});
const ignored = (...lines: string[]): Record<string, Reader> => ({ [lines.join(' ')]: harmless });

const OFF: Meaning = { tls: { most: 'disable' } };
const ENCRYPTED: Meaning = { tls: { least: 'require' } };
const UNCHECKED: Meaning = { tls: { most: 'require' } };
const ENCRYPTED_UNCHECKED: Meaning = { tls: { least: 'require', most: 'require' } };
const CA_CHECKED: Meaning = { tls: { least: 'verify-ca' } };
const NAME_UNCHECKED: Meaning = { tls: { most: 'verify-ca' } };
const NAME_CHECKED: Meaning = { tls: { least: 'verify-full' } };

const tlsModes = oneOf({
  [`disable disabled none ${NO}`]: OFF,
  'prefer preferred allow': { tls: { least: 'prefer', usual: 'prefer' } },
  'require required': { tls: { least: 'require', usual: 'require' } },
  'no-verify skip-verify trust {"rejectUnauthorized":false}': ENCRYPTED_UNCHECKED,
  'verify-ca': { tls: { least: 'verify-ca', usual: 'verify-ca' } },
  'verify-full verify-identity {"rejectUnauthorized":true}': NAME_CHECKED,
  // JDBC lets an sslmode beside ssl=true say how much is checked.
  [YES]: { tls: { least: 'require', usual: 'verify-full' } },
});

function tlsVersions(value: string): Meaning | string {
  const listed = value.split(',').map(fold);
  const usable = (['TLSv1.2', 'TLSv1.3'] as const).filter((name) => listed.includes(fold(name)));
  if (usable.length === 0) return 'must include TLSv1.2 or TLSv1.3';
  return { minTlsVersion: usable[0], maxTlsVersion: usable.at(-1) };
}

function searchPath(value: string): Meaning | string {
  const names = parseSearchPath(value);
  return names ? { searchPath: names } : 'does not hold a list of schemas';
}

const COMMON: Record<string, Reader> = {
  host: (host) => ({ host }),
  port: (port) => ({ port }),
  'user username': (user) => ({ user }),
  'password passwd': (password) => ({ password }),
  'dbname database db': (database) => ({ database }),
  'socket socketPath unix_socket localSocket': () => "names a socket in the app's container",
  readOnly: oneOf({ [NO]: {} }),

  'sslmode ssl tls': tlsModes,
  useSSL: flag(ENCRYPTED, OFF),
  requireSSL: flag(ENCRYPTED),
  ssl_disabled: flag(OFF),
  'verifyServerCertificate ssl_verify_cert': flag(CA_CHECKED, UNCHECKED),
  'ssl_verify_identity ssl_check_hostname ssl-verify-server-cert': flag(
    NAME_CHECKED,
    NAME_UNCHECKED,
  ),
  'rejectUnauthorized ssl[rejectUnauthorized]': flag(NAME_CHECKED, UNCHECKED),
  trustServerCertificate: flag(UNCHECKED, CA_CHECKED),
  disableSslHostnameVerification: flag(NAME_UNCHECKED),
  'tls-version tlsVersions enabledTLSProtocols enabledSslProtocolSuites': tlsVersions,

  'sslrootcert ssl_ca ssl_capath serverSslCert trustStore trustCertificateKeyStoreUrl': (value) =>
    value === 'system' ? NAME_CHECKED : { file: 'ca' },
  sslcert: () => ({ file: 'certificate' }),
  'sslkey sslidentity keyStore clientCertificateKeyStoreUrl': () => ({ file: 'key' }),

  ...ignored(
    // What opens the files above.
    'sslpassword keyPassword keyStorePassword keyStoreType trustStorePassword trustStoreType',
    'clientCertificateKeyStorePassword clientCertificateKeyStoreType',
    'trustCertificateKeyStorePassword trustCertificateKeyStoreType',
    // Pools.
    'connection_limit pool pool_timeout pool_size max_overflow pool_recycle pool_pre_ping',
    'pool_max_conns pool_min_conns pool_max_conn_lifetime pool_max_conn_idle_time',
    'pool_health_check_period maxPoolSize minPoolSize maxIdle maxIdleTime idle_timeout queueLimit',
    'waitForConnections max_connection_lifetime max_idle_connection_lifetime max min',
    // Timeouts and keeping alive.
    'timeout connect_timeout connectionTimeoutMillis socket_timeout read_timeout write_timeout',
    'loginTimeout acquireTimeout query_timeout command_timeout tcpKeepAlive enableKeepAlive',
    'tcpNoDelay autoReconnect reconnect',
    // Names, caches and the form of results. The sidecar reads and writes bytes.
    'application_name program_name connectionAttributes statement_cache_size',
    'prepared_statement_cache_size charset encoding characterEncoding timezone',
  ),
};

const POSTGRES: Record<string, Reader> = {
  schema: (name) => ({ searchPath: [name] }),
  'search_path currentSchema': searchPath,
  options(options) {
    const path = searchPathIn(options);
    const meaning = path === undefined ? {} : searchPath(path);
    return typeof meaning === 'string' ? meaning : { ...meaning, options };
  },
  target_session_attrs: oneOf({ 'read-write primary any': {} }),
  targetServerType: oneOf({ 'primary master preferPrimary any': {} }),

  sslaccept: oneOf({ strict: NAME_CHECKED, accept_invalid_certs: UNCHECKED }),
  sslfactory: oneOf({
    'org.postgresql.ssl.LibPQFactory': {},
    'org.postgresql.ssl.DefaultJavaSSLFactory': CA_CHECKED,
    'org.postgresql.ssl.NonValidatingFactory': UNCHECKED,
  }),
  sslnegotiation: oneOf({ postgres: {}, direct: { ...ENCRYPTED, directTls: true } }),
  sslsni: oneOf({ [YES]: {} }),
  ssl_min_protocol_version: oneOf({
    'TLSv1.2 TLSv1.1 TLSv1': {},
    'TLSv1.3': { minTlsVersion: 'TLSv1.3' },
  }),
  ssl_max_protocol_version: oneOf({ 'TLSv1.2': { maxTlsVersion: 'TLSv1.2' }, 'TLSv1.3': {} }),
  channel_binding: oneOf({
    disable: { channelBinding: 'disable' },
    prefer: { channelBinding: 'prefer' },
    require: { ...ENCRYPTED, channelBinding: 'require' },
  }),
  gssencmode: oneOf({ disable: {}, prefer: {} }),

  ...ignored(
    'fallback_application_name client_encoding sslcompression uselibpqcompat pgbouncer',
    'keepalives keepalives_idle keepalives_interval keepalives_count tcp_user_timeout',
    'statement_timeout lock_timeout idle_in_transaction_session_timeout',
    'prepareThreshold preparedStatementCacheQueries preferQueryMode reWriteBatchedInserts',
    'defaultRowFetchSize stringtype binaryTransfer binary_parameters assumeMinServerVersion',
    'default_query_exec_mode statement_cache_capacity description_cache_capacity',
  ),
};

const MYSQL: Record<string, Reader> = {
  schema: (database) => ({ database }),
  sslaccept: oneOf({ strict: NAME_CHECKED, accept_invalid_certs: ENCRYPTED_UNCHECKED }),
  'allowPublicKeyRetrieval get-server-public-key': flag({ allowPublicKeyRetrieval: true }),
  'allowCleartextPasswords enableCleartextPlugin': flag({ enableCleartextPlugin: true }),
  allowNativePasswords: oneOf({ [YES]: {} }),

  ...ignored(
    'collation connectionCollation useUnicode characterSetResults binary_prefix compress',
    'serverTimezone connectionTimeZone loc parseTime zeroDateTimeBehavior useLegacyDatetimeCode',
    'dateStrings supportBigNumbers bigNumberStrings decimalNumbers tinyInt1isBit useCompression',
    'cachePrepStmts prepStmtCacheSize prepStmtCacheSqlLimit useServerPrepStmts interpolateParams',
    'rewriteBatchedStatements allowMultiQueries multiStatements multipleStatements autocommit',
    'clientFoundRows useAffectedRows maxAllowedPacket createDatabaseIfNotExist rejectReadOnly',
    'allowLoadLocalInfile local_infile permitMysqlScheme',
  ),
};

/** By folded name. */
export const PARAMETERS: Record<SqlTarget['driver'], ReadonlyMap<string, Reader>> = {
  postgres: table({ ...COMMON, ...POSTGRES }),
  mysql: table({ ...COMMON, ...MYSQL }),
};
