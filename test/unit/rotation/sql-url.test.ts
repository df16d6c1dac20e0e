import { describe, expect, test } from 'vitest';
import { parseConnection } from '../../../sidecar/rewrap/sql/url/parse.js';

const urlFrom = { path: 'db/main', key: 'url' };
const [CA, CLIENT] = [{ ca: 'CA' }, { cert: 'CERT', key: 'KEY' }];

const parse = (url: string, certificates = {}) =>
  parseConnection(
    { url, ...certificates },
    { urlFrom, driver: /^(jdbc:)?postgres/.test(url) ? 'postgres' : 'mysql' },
  );
const postgres = (query: string) => `postgres://app:hunter2@db/shop?${query}`;
const mysql = (query: string) => `mysql://app:hunter2@db/shop?${query}`;

describe('the address', () => {
  const login = { user: 'app', password: 'p@s/s', database: 'shop' };
  test.each([
    ['postgresql://app:p%40s%2Fs@db/shop', { ...login, host: 'db', port: 5432 }],
    ['postgresql+psycopg2://app:p@s%2Fs@db:6432/shop', { ...login, port: 6432 }],
    ['jdbc:postgresql://db/shop?user=app&password=p%40s/s', login],
    ['postgres:///?host=db&port=1&dbname=shop&user=app&password=p%40s/s', { ...login, port: 1 }],
    ['postgres://app:100%@[::1]:5433/my%20shop', { password: '100%', database: 'my shop' }],
    ['postgres://%2Frun%2Fsockets/shop', { host: '/run/sockets' }],
    ['mysql+pymysql://app:p%40s%2Fs@db/shop', { ...login, port: 3306 }],
    ['jdbc:mariadb://[::1]:3307/shop', { host: '::1', port: 3307 }],
    [
      'mysql://app:p%40s%2Fs@tcp(db:3307)/shop?parseTime=true',
      { ...login, host: 'db', port: 3307 },
    ],
    ['mysql://db?schema=shop', { database: 'shop' }],
  ])('%s', (url, expected) => expect(parse(url)).toMatchObject(expected));
});

describe('TLS', () => {
  test.each([
    [postgres(''), 'prefer', 'verify-full'],
    [postgres('sslmode=allow'), 'prefer', 'verify-ca'],
    [postgres('sslmode=require'), 'require', 'verify-ca'],
    [postgres('sslmode=no-verify'), 'require', 'verify-ca'],
    [postgres('sslmode=verify-ca'), 'verify-ca', 'verify-ca'],
    [postgres('sslmode=verify-full'), 'verify-full', 'verify-full'],
    [postgres('sslrootcert=system'), 'verify-full', 'verify-full'],
    [postgres('ssl=true'), 'verify-full', 'verify-full'],
    [postgres('ssl=true&sslmode=require'), 'require', 'verify-ca'],
    [
      postgres('ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory'),
      'require',
      'verify-ca',
    ],
    [postgres('sslmode=require&sslaccept=strict'), 'verify-full', 'verify-full'],
    [postgres('sslaccept=accept_invalid_certs'), 'prefer', 'verify-ca'],
    [postgres('channel_binding=require'), 'require', 'verify-full'],
    [mysql('ssl-mode=PREFERRED'), 'prefer', 'verify-ca'],
    [mysql('sslMode=REQUIRED'), 'require', 'verify-ca'],
    [mysql('ssl_mode=VERIFY_IDENTITY'), 'verify-full', 'verify-full'],
    [mysql('ssl_verify_cert=True'), 'verify-ca', 'verify-full'],
    [mysql('ssl_verify_cert=true&ssl_verify_identity=false'), 'verify-ca', 'verify-ca'],
    [mysql('sslaccept=strict'), 'verify-full', 'verify-full'],
    [mysql('sslaccept=accept_invalid_certs'), 'require', 'verify-ca'],
    [mysql('useSSL=true&requireSSL=true'), 'require', 'verify-full'],
    [mysql('useSSL=true&verifyServerCertificate=true'), 'verify-ca', 'verify-full'],
    [mysql('tls=true'), 'verify-full', 'verify-full'],
    [mysql('tls=skip-verify'), 'require', 'verify-ca'],
    [mysql('ssl={"rejectUnauthorized": true}'), 'verify-full', 'verify-full'],
  ])('%s is %s, and with a CA %s', (url, alone, withCa) => {
    expect([parse(url).tls, parse(url, CA).tls]).toEqual([alone, withCa]);
  });

  test.each(['sslmode=disable', 'useSSL=false', 'tls=false', 'ssl=0', 'ssl_disabled=true'])(
    '%s turns it off, which no certificate goes with',
    (query) => {
      expect(parse(mysql(query)).tls).toBe('disable');
      expect(() => parse(mysql(query), CA)).toThrow(/^caFrom is set, but .* turns TLS off/);
      expect(() => parse(mysql(query), CLIENT)).toThrow(/^clientCertFrom is set/);
    },
  );

  test("the target's certificates stand in for the URL's files", () => {
    const all = postgres('sslrootcert=/a&sslcert=/b&sslkey=/c&sslpassword=x');
    expect(parse(all, { ...CA, ...CLIENT })).toMatchObject({ tls: 'verify-full', ...CLIENT });
    expect(() => parse(all, CLIENT)).toThrow("URL's sslrootcert; set sql.caFrom");
    expect(() => parse(all, CA)).toThrow("URL's sslcert; set sql.clientCertFrom");
    expect(parse(mysql('sslcert=prisma-ca.pem'), CA).tls).toBe('verify-full');
    expect(parse(mysql('sslmode=prefer'), CLIENT).tls).toBe('require');
  });
});

test.each([
  [postgres('schema=My Tenant'), { searchPath: ['My Tenant'] }],
  [postgres('currentSchema=One, "Tw""o,"'), { searchPath: ['one', 'Tw"o,'] }],
  [postgres('schema=a&search_path=a'), { searchPath: ['a'] }],
  [postgres('options=-csearch_path%3Da'), { searchPath: ['a'], options: '-csearch_path=a' }],
  [postgres('options=-c role=x -c search_path=a --search-path=b,\\ c'), { searchPath: ['b', 'c'] }],
  [postgres('ssl_min_protocol_version=TLSv1.3'), { minTlsVersion: 'TLSv1.3' }],
  [postgres('sslnegotiation=direct'), { directTls: true, tls: 'require' }],
  [mysql('tlsVersions=TLSv1.1,TLSv1.2'), { minTlsVersion: 'TLSv1.2', maxTlsVersion: 'TLSv1.2' }],
  [mysql('allowCleartextPasswords=1'), { enableCleartextPlugin: true }],
])('%s is honoured', (url, expected) => expect(parse(url)).toMatchObject(expected));

test.each([
  postgres('connection_limit=5&pool_timeout=2&pgbouncer=true&ApplicationName=shop'),
  postgres('target_session_attrs=read-write&gssencmode=disable&keepalives=1&&'),
  mysql('charset=utf8mb4&parseTime=True&loc=Local&serverTimezone=UTC&connectTimeout=10'),
])('%s changes nothing', (url) => expect(parse(url)).toEqual(parse(url.split('?')[0]!)));

test.each([
  [postgres('sslcrl=hunter2'), 'parameter sslcrl is not supported'],
  [postgres('hostaddr=hunter2'), 'parameter hostaddr is not supported'],
  [postgres('constructor=1'), 'parameter constructor is not supported'],
  [mysql('search_path=a'), 'parameter search_path is not supported'],
  [mysql('sessionVariables=hunter2'), 'parameter sessionVariables is not supported'],
  ['mysql://db/shop?password=a&hunter2', 'parameter number 2 is not supported'],
  [mysql('socket=/run/hunter2'), 'names a socket'],
  [mysql('tls=hunter2'), 'parameter tls must be disable or'],
  [mysql('sslmode='), 'parameter sslmode must be'],
  [mysql('readOnly=true'), 'readOnly must be false'],
  [mysql('tlsVersions=TLSv1.1'), 'must include TLSv1.2 or TLSv1.3'],
  [postgres('target_session_attrs=standby'), 'target_session_attrs must be read-write'],
  [postgres('gssencmode=require'), 'gssencmode must be'],
  [postgres('search_path=a b'), 'does not hold a list of schemas'],
  [postgres('sslmode=require&sslmode=disable'), 'sslmode twice'],
  [mysql('useSSL=false&sslMode=REQUIRED'), 'useSSL and sslMode contradict'],
  [mysql('sslmode=verify-ca&verifyServerCertificate=false'), 'contradict'],
  [postgres('schema=a&options=-csearch_path=b'), 'options contradicts schema'],
  [postgres('password=hunter22'), 'password contradicts the password before'],
  [postgres('host=other'), 'host contradicts the host before'],
  [mysql('database=other'), 'database contradicts the database before'],
  ['postgres://app:hunter2@one:5432,two:5432/shop', 'several hosts'],
  ['postgres:///shop?host=one,two', 'several hosts'],
  ...[
    ...['', 'postgres:///shop', 'mysql://db:0/shop', 'mysql://db:65536', 'mongodb://db/shop'],
    ...['postgres://app:hunter2/x@db/shop', 'postgres://app:1?hunter2@db', 'mysql://app:hunter2'],
    ...['postgres://db/?password=a#hunter2', 'jdbc:mysql:replication://db/shop'],
    ...['app:hunter2@tcp(db)/shop', 'mysql://db/shop\nmysql://other/shop'],
  ].map((url) => [url, 'db/main#url is not a URL such as']),
])('%j is refused, and no value is quoted', (url, message) => {
  expect(() => parse(url!)).toThrow(message);
  expect(() => parse(url!)).not.toThrow('hunter2');
});
