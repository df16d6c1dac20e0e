import { scenario } from '../harness/scenario.js';

scenario('writes, replaces, lists and deletes', async (api) => {
  const kv = await api.mount('kv');
  await api.read(`${kv}/app`);
  await api.list(kv);
  await api.write(`${kv}/app`, { user: 'a', nested: { list: [1, 'two', null, true] } });
  await api.read(`${kv}/app`);
  await api.send('PUT', `${kv}/app`, { other: 'b' });
  await api.read(`${kv}/app`);
  for (const path of ['app/one', 'app/deep/two', 'app-x', 'Zed', 'café ☕']) {
    await api.write(`${kv}/${path}`, { path });
    await api.read(`${kv}/${path}`);
  }
  for (const folder of ['', '/', '/app', '/app/', '/app/one', '/none']) await api.list(kv + folder);
  await api.read(`${kv}/app?list=true`);
  await api.delete(`${kv}/app`);
  await api.delete(`${kv}/app`);
  await api.read(`${kv}/app`);
  await api.delete(`${kv}/app/deep/two`);
  await api.list(kv);
  await api.list(`${kv}/app`);
});

scenario('gives no member of a secret a meaning but ttl', async (api) => {
  const kv = await api.mount('kv-v1');
  await api.write(`${kv}/a`, { path: 'b', limit: 'many', after: {}, data: 1, options: null });
  await api.read(`${kv}/a`);
  await api.read(`${kv}/b`);
  for (const path of ['config', 'data/a', 'metadata/a']) {
    await api.write(`${kv}/${path}`, { max_versions: 'x' });
    await api.read(`${kv}/${path}`);
  }
});

scenario('advises a refresh interval from ttl', async (api) => {
  const kv = await api.mount('kv', { config: { default_lease_ttl: '10m' } });
  const ttls = ['1h', '30m', 3600, '90', '2d', '1500ms', 0, -5, '9999h', 'soon', '', true, {}, []];
  for (const data of [{ a: 1 }, { lease: '2h' }, ...ttls.map((ttl) => ({ ttl }))]) {
    await api.write(`${kv}/a`, data);
    await api.read(`${kv}/a`);
  }
  await api.write(`${kv}/a`, { lease: '2h', ttl: '1h' });
  await api.read(`${kv}/a`);
});

scenario('refuses what is not a secret', async (api) => {
  const kv = await api.mount('kv');
  await api.write(`${kv}/a`, {});
  await api.write(`${kv}/`, { a: 1 });
  await api.write(`${kv}/folder/`, { a: 1 });
  await api.patch(`${kv}/a`, { a: 1 });
  await api.read(`${kv}/`);
  await api.delete(`${kv}/`);
  await api.list(kv);
});

scenario('tells create from update', async (api) => {
  const kv = await api.mount('kv');
  const creator = await api.withPolicy('creator', `path "${kv}/*" { capabilities = ["create"] }`);
  const updater = await api.withPolicy('updater', `path "${kv}/*" { capabilities = ["update"] }`);
  await updater.write(`${kv}/a`, { by: 'updater' });
  await creator.write(`${kv}/a`, { by: 'creator' });
  await creator.write(`${kv}/a`, { by: 'creator again' });
  await api.read(`${kv}/a`);
  await updater.write(`${kv}/a`, { by: 'updater' });
  await updater.read(`${kv}/a`);
  await api.read(`${kv}/a`);
});

scenario('pages a list', async (api) => {
  const kv = await api.mount('kv');
  for (const path of ['a', 'b', 'c']) await api.write(`${kv}/${path}`, { path });
  await api.list(`${kv}?after=a&limit=1`, {
    differs: { 'kv-v1-pages': ['data.keys', 'warnings'] },
    ours: { data: { keys: ['b'] } },
  });
});
