import { FIELD_ERROR, scenario } from '../harness/scenario.js';
import { METADATA } from '../kv-differences.js';

scenario('configures the mount', async (api) => {
  const kv = await api.mount('kv-v2');
  const changes = [
    {},
    { max_versions: 5, cas_required: true, delete_version_after: '3h25m19s' },
    { max_versions: '7' },
    { cas_required: 'false' },
    { delete_version_after: -90 },
    { delete_version_after: 0, max_versions: 0, unknown: 1 },
  ];
  for (const change of changes) {
    await api.write(`${kv}/config`, change);
    await api.read(`${kv}/config`, METADATA);
  }
  await api.write(`${kv}/config`, { max_versions: 'many' }, FIELD_ERROR);
  await api.write(`${kv}/config`, { cas_required: 'perhaps' }, FIELD_ERROR);
  await api.write(`${kv}/config`, { delete_version_after: 'soon' }, FIELD_ERROR);
  await api.write(
    `${kv}/config`,
    { max_versions: -1 },
    { differs: { 'kv-negative-max-versions': ['*'] }, ours: { status: 400 } },
  );
});

scenario('writes metadata', async (api) => {
  const kv = await api.mount('kv-v2');
  const path = `${kv}/metadata/a`;
  await api.write(path, {});
  await api.read(path);
  const changes = [
    { max_versions: 5, delete_version_after: '1h', custom_metadata: { owner: 'shop', tier: 1 } },
    { cas_required: true },
    { custom_metadata: { région: 'Île de France 🗼', on: true } },
    { custom_metadata: {}, cas_required: false, delete_version_after: 0 },
    { custom_metadata: JSON.parse('{"__proto__":"x"}') },
  ];
  for (const change of changes) {
    await api.write(path, change);
    await api.read(path, METADATA);
  }
  await api.read(`${kv}/data/a`);
  await api.delete(`${kv}/data/a`);
  await api.list(`${kv}/metadata`);
  await api.write(`${kv}/data/a`, { data: { a: 1 } });
  await api.read(`${kv}/data/a`);
  await api.write(path, { delete_version_after: '-1s' }, FIELD_ERROR);
  await api.write(path, { custom_metadata: 'owner' }, FIELD_ERROR);
  await api.write(`${kv}/metadata/`, { max_versions: 1 });
  await api.read(`${kv}/metadata/`);
  await api.delete(`${kv}/metadata/`);
  await api.read(path, METADATA);
});

scenario('patches metadata', async (api) => {
  const kv = await api.mount('kv-v2');
  const path = `${kv}/metadata/a`;
  await api.patch(path, { max_versions: 1 });
  await api.write(path, { cas_required: true, custom_metadata: { keep: 'a', drop: 'b' } });
  const patches = [
    {},
    { max_versions: 3, delete_version_after: '1h' },
    { custom_metadata: { drop: null, absent: null, added: 'c' } },
    { custom_metadata: {} },
    { max_versions: null, cas_required: null, custom_metadata: null },
    { custom_metadata: { empty: '' } },
  ];
  for (const patch of patches) {
    await api.patch(path, patch);
    await api.read(path, METADATA);
  }
  for (const delete_version_after of [null, '0s']) {
    await api.patch(path, { delete_version_after: '2h' });
    await api.patch(path, { delete_version_after });
    await api.read(path, {
      differs: { ...METADATA.differs, 'kv-patch-reset': ['data.delete_version_after'] },
      ours: { data: { delete_version_after: '0s' } },
    });
  }
});

scenario('limits custom metadata', async (api) => {
  const kv = await api.mount('kv-v2');
  const path = `${kv}/metadata/a`;
  const many = (count: number): object =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`key${n}`, 'v']));
  const labels = [
    many(65),
    { ['k'.repeat(129)]: 'v' },
    { ['é'.repeat(65)]: 'v' },
    { k: 'é'.repeat(257) },
    { '': '' },
    { k: null },
    { 'line\nbreak': 'tab\there' },
    { k: 'no\u00a0break' },
    { ['k'.repeat(128)]: 'é'.repeat(256) },
    many(64),
  ];
  for (const custom_metadata of labels) await api.write(path, { custom_metadata });
  await api.write(
    path,
    { custom_metadata: { k: { nested: 'v' } } },
    { differs: { 'field-errors': { 'errors.0': /^custom_metadata validation failed: / } } },
  );
  await api.read(path, METADATA);
  await api.patch(
    path,
    { custom_metadata: { one: 'more' } },
    { differs: { 'kv-patched-labels': ['*'] }, ours: { status: 400 } },
  );
});

scenario('lists folders in pages', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.list(`${kv}/metadata`);
  for (const path of ['a', 'a/b', 'a/c/d', 'a-b', 'a0', 'B', 'b/c', 'c d', 'é', '～', '😀']) {
    await api.write(`${kv}/data/${path}`, { data: {} });
  }
  for (const folder of ['', '/', '/a', '/a/', '/a/c', '/a/b', '/none']) {
    await api.list(`${kv}/metadata${folder}`);
  }
  await api.read(`${kv}/metadata/a?list=true`);
  const pages = ['limit=2', 'limit=0', 'limit=-1', 'after=a', 'after=a/', 'after=a0&limit=1'];
  for (const page of [...pages, 'after=b', 'after=😀']) await api.list(`${kv}/metadata?${page}`);
  await api.list(`${kv}/metadata/a?after=b`);
  await api.list(`${kv}/metadata?limit=few`, FIELD_ERROR);
  await api.delete(`${kv}/data/b/c`);
  await api.delete(`${kv}/metadata/a/c/d`);
  await api.list(`${kv}/metadata/b`);
  await api.list(`${kv}/metadata/a`);
});
