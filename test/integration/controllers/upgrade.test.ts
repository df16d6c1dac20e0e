/** Stores that the real programs of format 1 made, and a replica of theirs that is still live. */
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { httpTransport } from '../../../common/api/http.js';
import { startEtcd } from '../../support/etcd.js';
import { resource, writeManifests } from '../../support/operator.js';
import { freePort, KEYTURN, start, temporaryFolder } from '../../support/process.js';
import { fileOf } from '../../support/tools.js';

test('stores of format 1 stay their own, and are suspended beside a replica of format 1', async () => {
  const etcd = await startEtcd();
  const dir = temporaryFolder();
  onTestFinished(async () => {
    await etcd.stop();
    rmSync(dir, { recursive: true, force: true });
  });
  const folder = join(dir, 'manifests');
  const apply = (...names: string[]) =>
    writeManifests(folder, ...names.map((name) => resource('SecretStore', name, {})));
  const remove = (name: string) => rmSync(join(folder, `SecretStore-${name}.yaml`));
  const launch = async (program: string, ...args: string[]) => {
    const listen = `127.0.0.1:${await freePort()}`;
    const flags = [...args, '--listen', listen, '--etcd', etcd.endpoints[0]!];
    const child = start(process.execPath, [program, ...flags], { cwd: dir });
    const endpoint = new Endpoint({ address: `http://${listen}` });
    onTestFinished(async () => void (endpoint.close(), await child.stop('SIGKILL')));
    const root = new ApiClient(
      httpTransport((request) => endpoint.send(request)),
      { token: 'root' },
    );
    await child.until(() => root.read('sys/mounts').then(Boolean, () => false));
    return { child, root, store: (name: string) => root.with({ namespace: `shop/${name}/` }) };
  };
  const dev = async (program: string) => {
    const started = await launch(program, 'dev', '-f', folder, '--root-token', 'root');
    await started.child.until(() => started.child.output().includes('\nReady.'));
    return started;
  };
  const orphan = async (api: ApiClient, type = 'service') =>
    (await api.write('auth/token/create-orphan', { policies: ['default'], type })).auth!
      .client_token;
  const works = async (api: ApiClient, token: string) =>
    (await api.with({ token }).send('read', 'auth/token/lookup-self')).status === 200;
  const OLD = fileOf('format-1', 'dist/cli/main.js');

  apply('main', 'gone');
  const first = await dev(OLD);
  await first.root.write('shop/sys/namespaces/own');
  await first.store('own').write('sys/mounts/secret', { type: 'kv-v2' });
  await first.store('own').write('sys/auth/kubernetes', { type: 'kubernetes' });
  await first.store('main').write('sys/auth/userpass', { type: 'userpass' });
  await first.store('main').write('auth/userpass/users/ann', { password: 'pw' });
  const service = await orphan(first.store('main'));
  const batch = await orphan(first.store('main'), 'batch');
  const ofGone = await orphan(first.store('gone'));
  const ofOwn = await orphan(first.store('own'));
  await first.child.stop();

  remove('gone');
  apply('own');
  const current = await dev(KEYTURN);
  const old = await launch(OLD, 'server', '--seal-key-file', join(dir, '.keyturn/data/seal.key'));
  const [here, there] = [current.store('main'), old.store('main')];
  expect(await here.read('sys/ownership')).toMatchObject({ owner: 'store', inferred: false });
  expect([await works(here, service), await works(here, batch)]).toEqual([true, true]);
  await expect.poll(() => works(current.store('gone'), ofGone)).toBe(false);
  expect(await works(current.store('own'), ofOwn)).toBe(true);
  await expect
    .poll(() => readFileSync(join(dir, '.keyturn/data/resources.json'), 'utf8'))
    .toContain('NamespaceNotOwned');

  remove('main');
  await expect.poll(() => here.read('sys/ownership')).toMatchObject({ suspension: 'complete' });
  expect([await works(here, service), await works(there, service)]).toEqual([false, false]);
  const login = async () =>
    (await there.write('auth/userpass/login/ann', { password: 'pw' })).auth!.client_token;
  const meanwhile = await login();
  expect(await works(here, meanwhile)).toBe(false);
  await old.root.write('shop/sys/namespaces/main', { custom_metadata: { a: 'b' } });

  apply('main');
  await expect.poll(() => here.read('sys/ownership')).toMatchObject({ suspension: 'none' });
  for (const token of [service, batch, meanwhile]) expect(await works(here, token)).toBe(false);
  expect(await works(there, meanwhile)).toBe(false);
  expect(await works(here, await login())).toBe(true);
});
