import { type CallOptions, scenario } from '../harness/scenario.js';

const link = (parent: string): CallOptions => ({
  varies: { [`${parent}.id`]: /^\w+$/ },
  differs: { 'namespace-fields': ['uuid', 'locked', 'tainted'].map((name) => `${parent}.${name}`) },
});
const ONE = link('data');

scenario('makes, changes, lists and deletes namespaces', async (api) => {
  const name = api.unique('shop');
  const shop = api.with({ namespace: name });
  await api.write(`sys/namespaces/${name}`, { custom_metadata: { a: '1', b: '2' } }, ONE);
  await api.patch(`sys/namespaces/${name}`, { custom_metadata: { a: null, c: '3' } }, ONE);
  await api.read(`sys/namespaces/${name}`, ONE);
  await shop.list('sys/namespaces');
  await shop.write('sys/namespaces/main', {}, ONE);
  await shop.list('sys/namespaces', link('data.key_info.*'));
  await api.delete(`sys/namespaces/${name}`);

  const atOnce = { differs: { 'at-once': ['*'] }, ours: { status: 204 } };
  await shop.delete('sys/namespaces/main', atOnce);
  await shop.until('sys/namespaces/main', ({ status }) => status === 404);
  await shop.read('sys/namespaces/main');
  await api.read('sys/mounts', { namespace: `${name}/main` });
});

scenario('refuses a name that would be ambiguous', async (api) => {
  await api.write('sys/namespaces/sys');
  await api.write('sys/namespaces/a/b');
  await api.write(`sys/namespaces/${await api.mount('kv')}`);
});

scenario('takes the namespace from the header, the path, or both', async (api) => {
  const name = api.unique('shop');
  await api.setUp(`sys/namespaces/${name}`);
  await api.setUp(`${name}/sys/namespaces/main`);
  await api.write(`${name}/main/sys/mounts/kv`, { type: 'kv' });
  await api.write('kv/a', { value: 1 }, { namespace: `${name}/main/` });
  await api.read('main/kv/a', { namespace: name });
  await api.read(`${name}/main/kv/a`);
  await api.read('kv/a', { namespace: name });

  const policy = 'path "main/kv/*" { capabilities = ["read"] }';
  const inside = await api.with({ namespace: name }).withPolicy('reader', policy);
  await inside.read('main/kv/a');
  await inside.write('main/kv/a', { value: 2 });
  await inside.read('sys/mounts', { namespace: 'root' });
});
