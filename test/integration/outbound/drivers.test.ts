/** How a database driver is given a guarded connection. */
import mysql from 'mysql2/promise';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { OutboundClient } from '../../../operator/engine/core/outbound/client.js';
import { DATABASE_PASSWORD, type Driver, startDatabase } from '../../support/databases.js';

const login = { host: '127.0.0.1', user: 'app', password: DATABASE_PASSWORD, database: 'shop' };

async function socketTo(driver: Driver) {
  const { port, stop } = await startDatabase(driver);
  onTestFinished(stop);
  const outbound = new OutboundClient({ allowLoopback: true }, 'shop/main/');
  return { port, socket: await outbound.connect(login.host, port) };
}

test('pg uses it', async () => {
  const { port, socket } = await socketTo('postgres');
  // pg connects whatever stream it is given, and waits to hear of that.
  const connect = () => process.nextTick(() => socket.emit('connect'));
  const client = new pg.Client({
    ...login,
    port,
    stream: () => Object.assign(socket, { connect }),
  });
  await client.connect();
  const { rows } = await client.query('SELECT inet_client_port() AS port');
  expect(rows).toEqual([{ port: socket.localPort }]);
  await client.end();
});

test('mysql2 uses it', async () => {
  const { port, socket } = await socketTo('mysql');
  const client = await mysql.createConnection({ ...login, port, stream: socket });
  const [rows] = await client.query('SELECT 1 AS one');
  expect([rows, socket.bytesWritten > 0]).toEqual([[{ one: 1 }], true]);
  await client.end();
});
