import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { httpTransport } from '../../../common/api/http.js';
import { DRIVERS, startDatabase } from '../../support/databases.js';
import { transitOf } from '../../support/operator.js';
import { freePort, KEYTURN, run, start, temporaryFolder } from '../../support/process.js';
import { versionOf } from './support.js';

test.each(DRIVERS)('examples/rewrap-sql runs on %s from its manifests alone', async (driver) => {
  const db = await startDatabase(driver);
  const dir = temporaryFolder();
  fs.cpSync('examples/rewrap-sql', join(dir, 'manifests'), { recursive: true });
  const edit = (name: string, from: RegExp, to: string) => {
    const path = join(dir, 'manifests', name);
    fs.writeFileSync(`${path}.new`, fs.readFileSync(path, 'utf8').replace(from, to));
    fs.renameSync(`${path}.new`, path);
  };
  edit('database.yaml', /postgres:\/\/.*/, db.url);
  edit('rotation.yaml', /driver: postgres/, `driver: ${driver}`);

  const listen = `127.0.0.1:${await freePort()}`;
  const flags = ['-f', 'manifests', '--listen', listen, '--root-token', 'root'];
  const dev = start(process.execPath, [KEYTURN, 'dev', ...flags], { cwd: dir });
  const endpoint = new Endpoint({ address: `http://${listen}` });
  onTestFinished(async () => {
    endpoint.close();
    await Promise.all([dev.stop(), db.stop()]);
    fs.rmSync(dir, { recursive: true });
  });
  const transport = httpTransport((request) => endpoint.send(request));
  const store = new ApiClient(transport, { token: 'root', namespace: 'people/main/' });
  const key = () => store.read<any>('transit/keys/personal');
  const VAULT_ADDR = await dev.until(
    () => /people\/registry: (http:[^\s,]+)/.exec(dev.output())?.[1],
  );
  await dev.until(() => store.read('rotation/plans/personal'));
  await dev.until(async () => (await fetch(`${VAULT_ADDR}/v1/secret/data/db/main`)).ok);

  const seed = await run(process.execPath, ['examples/rewrap-sql/seed.js'], {
    env: { VAULT_ADDR },
  });
  expect(seed).toMatchObject({ code: 0, stderr: '' });
  for (const statement of seed.stdout.split(';').slice(0, -1)) await db.query(statement);
  const [{ email: original }] = await db.query('SELECT email FROM people WHERE id = 1');

  for (let turn = 1; turn <= 5; turn++) {
    edit('rotation.yaml', /rotate: .*/, `rotate: '${turn}'`);
    await expect.poll(key).toMatchObject({ latest_version: turn + 1 });
  }
  await dev.until(async () => (await key()).min_decryption_version === 4);
  const rows = () => db.query('SELECT * FROM people ORDER BY id');
  const versions = async () =>
    (await rows()).flatMap((row) => [row.birthday, row.email].map(versionOf));
  await expect.poll(async () => new Set(await versions())).toEqual(new Set([6]));

  const emails = await transitOf(store).decrypt(
    'personal',
    (await rows()).map(({ email }) => email),
  );
  expect(emails).toEqual(Array.from({ length: 3500 }, (_, at) => `user${at + 1}@example.com`));
  await expect(store.write('transit/decrypt/personal', { ciphertext: original })).rejects.toThrow(
    'too old',
  );
});
