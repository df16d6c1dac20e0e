import { MongoClient } from 'mongodb';
import { expect, test } from 'vitest';
import { connectionFor } from '../../../sidecar/rewrap/mongodb/url.js';

const URL = 'mongodb://app:hunter2@localhost/shop';
const spec: any = { urlFrom: { path: 'db/main', key: 'url' } };
const connection = (url: string, more = {}) => connectionFor({ url, ...more }, spec);
/** What the driver makes of it. No connection is made. */
const optionsOf = (query: string, more = {}) => {
  const { url, options } = connection(`${URL}?${query}`, more);
  return new MongoClient(url, options).options;
};

test.each([
  'tlsCAFile=ca.pem',
  'TLSCERTIFICATEKEYFILE=pair.pem',
  'tlsCRLFile=crl.pem',
  'authMechanism=MONGODB-AWS',
  'authMechanism=MONGODB-OIDC',
  'authMechanism=GSSAPI',
  'authMechanismProperties=ENVIRONMENT:test',
  'proxyHost=localhost',
  'dbName=other',
  'rejectUnauthorized=false',
  'readPreference=nearest',
  'readPreferenceTags=dc:east',
  'readConcernLevel=available',
  'w=0',
  'w=3',
  'tls=yes',
  'compressors=snappy',
  'timeoutMS=5',
  'sslmode=require',
])('%s is refused by name', (query) => {
  const message = `the URL's parameter ${query.split('=')[0]} is refused`;
  expect(() => connection(`${URL}?${query}`)).toThrow(message);
});

test.each([
  'postgres://app:hunter2@localhost/shop',
  'mongodb://app:hunter2',
  'mongodb://app:a@hunter2/b@localhost/shop',
  'mongodb://app:a@hunter2?b@localhost/shop',
  'mongodb://app:a@hunter2#b@localhost/shop',
  'mongodb://app:hunter2%@localhost/shop',
  'mongodb://%2Fnowhere%2Fmongodb.sock/shop',
  'mongodb://mongodb.sock/shop',
])('%s is refused, and not quoted', (url) => {
  expect(() => connection(url)).toThrow(/^db\/main#url is not a URL such as(?!.*hunter2)/);
});

test('other parameters reach the driver, beside a majority for writes', () => {
  const query =
    'APPNAME=a%20b&authSource=admin&w=1&journal=true&connecttimeoutms=7&uuidRepresentation=standard';
  expect(optionsOf(query)).toMatchObject({
    appName: 'a b',
    credentials: { source: 'admin', password: 'hunter2' },
    writeConcern: { w: 'majority', journal: true },
    connectTimeoutMS: 7,
  });
});

test('any setting of TLS turns it on, and one that contradicts caFrom is refused', () => {
  expect(optionsOf('').tls).toBeFalsy();
  expect(optionsOf('ssl=false').tls).toBe(false);
  for (const query of ['ssl=true', 'tlsInsecure=true', 'tlsAllowInvalidHostnames=false']) {
    expect(optionsOf(query).tls, query).toBe(true);
  }
  expect(optionsOf('', { ca: 'pem' })).toMatchObject({ tls: true, ca: 'pem' });
  expect(() => optionsOf('tls=false', { cert: 'pem' })).toThrow('turns TLS off');
  expect(() => optionsOf('tlsInsecure=true', { ca: 'pem' })).toThrow('tlsInsecure turns the check');
});

test('the place is the same however the hosts are written, and needs a database', () => {
  expect(connection('mongodb://localhost:2,LOCALHOST:27017,[::1]:3/my%2Dshop')).toMatchObject({
    hosts: ['[::1]:3', 'localhost', 'localhost:2'],
    database: 'my-shop',
  });
  expect(connection('mongodb+srv://db.example.test/shop').hosts).toEqual(['db.example.test']);
  expect(() => connection('mongodb://localhost')).toThrow('set mongodb.database');
});
