/** A URL's parameters, TLS and client certificates, as real servers take them. */
import { describe, expect, onTestFinished, test } from 'vitest';
import { issue, makeAuthority } from '../../../../operator/bootstrap/x509.js';
import {
  DATABASE_PASSWORD,
  DRIVERS,
  type Server,
  SERVERS,
  startDatabase,
} from '../../../support/databases.js';
import { type Case, startCases } from './cases.js';

const authority = await makeAuthority('database', Date.now());
const stranger = await makeAuthority('stranger', Date.now());
const ca = authority.cert;
const clientOf = (issuer: typeof authority) =>
  issue(issuer, { commonName: 'certified', hosts: [], usages: ['clientAuth'] }, Date.now());

async function database(server: Server, { tls }: { tls: boolean }) {
  const identity = { commonName: 'db', hosts: ['localhost'], usages: ['serverAuth'] } as const;
  const pair = await issue(authority, identity, Date.now());
  const db = await startDatabase(server, tls ? { ...pair, ca } : undefined);
  onTestFinished(() => db.stop());
  return db;
}

/** All on the table `t`. */
const onOneTable = (cases: Record<string, Case>) =>
  Object.fromEntries(
    Object.entries(cases).map(([name, each]) => [name, { ...each, sql: { table: 't' } }]),
  );

test.each(DRIVERS)('%s without TLS is refused by every URL that asks for it', async (driver) => {
  const db = await database(driver, { tls: false });
  const { table, rotate } = await startCases(db);
  await table('t');
  const asking = (query: string, blocks?: RegExp) => ({
    secret: { url: `${db.url}?${query}` },
    blocks,
  });
  const required = /requires TLS/;
  await rotate(
    onOneTable({
      plain: {},
      prefer: asking('sslmode=prefer&connect_timeout=5&connection_limit=3'),
      identity: asking('ssl_mode=VERIFY_IDENTITY', required),
      sqlalchemy: asking('ssl_verify_cert=true', required),
      prisma: asking('sslaccept=strict', required),
      jdbc: asking('useSSL=true&requireSSL=true', required),
      certificate: { secret: { ...(await clientOf(authority)) }, blocks: required },
      unknown: asking('sslcrl=revoked.pem', /parameter sslcrl is not supported/),
      both: asking('sslmode=disable&requireSSL=true', /sslmode and requireSSL contradict/),
    }),
  );
});

describe.each(SERVERS)('%s with TLS', (server) => {
  test('is tried first, checked as the URL asks, and takes a client certificate', async () => {
    const db = await database(server, { tls: true });
    const isPostgres = server === 'postgres';
    // Neither user can log in without TLS.
    for (const [user, requirement] of Object.entries({ encrypted: 'SSL', certified: 'X509' })) {
      const password = `'${DATABASE_PASSWORD}'`;
      if (isPostgres) await db.query(`CREATE USER ${user} PASSWORD ${password} IN ROLE app`);
      else {
        await db.query(`CREATE USER ${user} IDENTIFIED BY ${password} REQUIRE ${requirement}`);
        await db.query(`GRANT SELECT, UPDATE ON shop.* TO ${user}`);
      }
    }
    if (isPostgres) await db.query('CREATE USER trusted IN ROLE app');
    const { table, rotate, versionIn } = await startCases(db);
    await table('t');

    const as = (user: string) => db.url.replace('//app', `//${user}`);
    const url = as('encrypted');
    const client = await clientOf(authority);
    const fromWindows = (text: string) => `\uFEFF ${text.replaceAll('\n', '\r\n  ')}\r\n`;
    const jdbc = `jdbc:${isPostgres ? 'postgresql' : 'mysql'}://localhost:${db.port}/shop`;
    const login = new URLSearchParams({ user: 'encrypted', password: DATABASE_PASSWORD });
    const denied = /denied|pg_hba|certificate|unknown ca|ECONNRESET|EPIPE|closed/i;
    const postgresOnly = {
      bound: { secret: { url: `${url}?sslmode=require&channel_binding=require` } },
      unbound: {
        secret: { url: `${as('trusted')}?channel_binding=require` },
        blocks: /requires channel binding/,
      },
    };
    await rotate(
      onOneTable({
        plain: { secret: { url } },
        off: { secret: { url: `${url}?sslmode=disable` }, blocks: /denied|pg_hba|public key/ },
        jdbc: { secret: { url: `${jdbc}?${login}&useSSL=true&requireSSL=true` } },
        strict: { secret: { url: `${url}?sslaccept=strict` }, blocks: /certificate/ },
        checked: { secret: { url: `${url}?ssl_mode=VERIFY_IDENTITY&ssl_ca=/app/ca.pem`, ca } },
        stranger: {
          secret: { url: `${url}?sslmode=prefer`, ca: stranger.cert },
          blocks: /certificate/,
        },
        'empty-ca': { secret: { url, ca: ' ' }, blocks: /#ca does not hold a certificate/ },
        client: { secret: { url: as('certified'), ...client } },
        windows: {
          secret: {
            url: fromWindows(as('certified')),
            ca: fromWindows(ca),
            cert: fromWindows(client.cert),
            key: fromWindows(client.key),
          },
        },
        'no-client': { secret: { url: as('certified'), ca }, blocks: denied },
        'strange-client': {
          secret: { url: as('certified'), ...(await clientOf(stranger)) },
          blocks: denied,
        },
        'other-key': {
          secret: { url: as('certified'), cert: client.cert, key: stranger.key },
          blocks: /#key is not the key of .*#cert/,
        },
        ...(isPostgres ? postgresOnly : {}),
      }),
    );
    expect(await versionIn('t')).toBe(2);
  });
});

test("stock MySQL takes a plain URL at its user's very first login", async () => {
  const db = await database('mysql8', { tls: false });
  // The server remembers a login, and then asks less. So each case has its own user.
  const as = async (user: string, query: string) => {
    await db.query(`CREATE USER ${user} IDENTIFIED BY '${DATABASE_PASSWORD}'`);
    await db.query(`GRANT SELECT, UPDATE ON shop.* TO ${user}`);
    return { url: `${db.url.replace('//app', `//${user}`)}?${query}` };
  };
  const { table, rotate, versionIn } = await startCases(db);
  for (const name of ['plain', 'retrieved', 'refused']) await table(name);
  await rotate({
    plain: {},
    retrieved: { secret: await as('one', 'useSSL=false&allowPublicKeyRetrieval=true') },
    refused: { secret: await as('two', 'useSSL=false'), blocks: /use TLS, or add allowPublicKey/ },
  });
  expect(await Promise.all(['plain', 'retrieved', 'refused'].map(versionIn))).toEqual([2, 2, 1]);
});
