import { type Api, FIELD_ERROR, scenario } from '../harness/scenario.js';
import { METADATA } from '../kv-differences.js';

async function writeVersions(api: Api, path: string, count: number): Promise<void> {
  for (let n = 1; n <= count; n++) await api.write(path, { data: { n } });
}

scenario('writes and reads versions', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.read(`${kv}/data/a`);
  await api.write(`${kv}/data/a`, { data: { user: 'a', nested: { list: [1, null, 1.5] } } });
  await api.send('PUT', `${kv}/data/a`, { data: { other: true }, options: {} });
  await api.write(`${kv}/data/a`, { data: {}, extra: 1 });
  for (const version of ['', '0', '1', '2', '3', '4', '-1']) {
    await api.read(`${kv}/data/a?version=${version}`);
  }
  await api.read(`${kv}/data/a?unknown=1`);
  await api.read(`${kv}/data/a/`, { differs: { 'kv-folder-read': ['*'] }, ours: { status: 404 } });
  await api.read(`${kv}/data/`);
  await api.read(`${kv}/metadata/a`, METADATA);
});

scenario('refuses a bad write or read', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.write(`${kv}/data/a`, {});
  await api.write(`${kv}/data/a`, { password: 'not inside data' });
  await api.write(`${kv}/data/a`, { data: 'text' }, FIELD_ERROR);
  await api.write(`${kv}/data/a`, { data: {}, options: 1 }, FIELD_ERROR);
  await api.write(`${kv}/data/`, { data: {} });
  await api.write(`${kv}/data/folder/`, { data: {} });
  await api.read(`${kv}/data/a?version=latest`, FIELD_ERROR);
  await api.list(`${kv}/data`);
  await api.list(`${kv}/metadata`);
  await api.read(`${kv}/destroy/a`);
  await api.write(`${kv}/subkeys/a`);
  await api.delete(`${kv}/config`);
  await api.write(
    `${kv}/data/a`,
    { data: null },
    { differs: { 'kv-null-data': ['*'] }, ours: { status: 400, errors: ['no data provided'] } },
  );
});

scenario('warns of a version 1 path', async (api) => {
  const kv = await api.mount('kv-v2');
  const differs = {
    'kv-path-warning': { 'warnings.0': /^Invalid path for a versioned K\/V secrets engine\./ },
  };
  for (const method of ['GET', 'LIST', 'DELETE']) {
    await api.send(method, `${kv}/app`, undefined, { differs });
  }
  await api.write(`${kv}/app`, { a: 1 }, { differs });
  await api.patch(`${kv}/app`, { a: 1 }, { differs });
});

scenario('keeps numbers and text as they were written', async (api) => {
  const kv = await api.mount('kv-v2');
  const text = String.raw`"ключ 🔑":"\u0000\u2028<&>\"\\ é","__proto__":{"constructor":1},"":""`;
  await api.write(`${kv}/data/text`, `{"data":{${text}}}`);
  await api.read(`${kv}/data/text`);
  await api.patch(`${kv}/data/text`, '{"data":{"__proto__":{"toString":2}}}');
  await api.read(`${kv}/data/text`);
  await api.read(`${kv}/subkeys/text`);
  await api.write(`${kv}/data/n`, '{"data":{"big":9007199254740993}}');
  await api.read(`${kv}/data/n`, {
    differs: { 'kv-exact-numbers': ['data.data.big'] },
    ours: { data: { data: { big: { text: '9007199254740993' } } } },
  });
});

scenario('checks and sets', async (api) => {
  const kv = await api.mount('kv-v2');
  for (const cas of [1, 0, 0, '1', 1, 3, -1, null, 'x', 2.5, {}, 2]) {
    await api.write(`${kv}/data/a`, { data: { a: 1 }, options: { cas } });
  }
  await api.delete(`${kv}/data/a`);
  await api.write(`${kv}/data/a`, { data: {}, options: { cas: 0 } });
  await api.write(`${kv}/data/a`, { data: {}, options: { cas: 3 } });

  await api.write(`${kv}/metadata/b`, { cas_required: true });
  await api.write(`${kv}/data/b`, { data: {} });
  await api.write(`${kv}/data/b`, { data: {}, options: { cas: 0 } });
  await api.patch(`${kv}/data/b`, { data: {} });

  await api.write(`${kv}/config`, { cas_required: true });
  await api.write(`${kv}/data/c`, { data: {} });
  await api.write(`${kv}/metadata/b`, { cas_required: false });
  await api.patch(`${kv}/metadata/b`, { cas_required: false });
  await api.write(`${kv}/data/b`, { data: {} });
  await api.write(`${kv}/config`, { cas_required: false });
  await api.write(`${kv}/data/b`, { data: {} });
});

scenario('merges a patch', async (api) => {
  const kv = await api.mount('kv-v2');
  const path = `${kv}/data/a`;
  await api.write(path, { data: { keep: null, drop: 1, map: { a: 1, b: 2 }, list: [1], s: 'x' } });
  const patches = [
    { drop: null, absent: null, added: 'new' },
    { map: { a: null, c: { d: null, e: 1 } }, list: [2, null] },
    { s: { now: 'a map', gone: null }, map: 'now text' },
    {},
  ];
  for (const data of patches) {
    await api.patch(path, { data });
    await api.read(path);
  }
  await api.patch(path, { data: { a: 1 }, options: { cas: 4 } });
  await api.patch(path, { data: { a: 1 }, options: { cas: 5 } });
  await api.patch(path, {});
  await api.patch(path, { data: {} }, { headers: { 'Content-Type': 'application/json' } });
  await api.delete(path);
  await api.patch(path, { data: { a: 2 } });
  await api.write(`${kv}/destroy/a`, { versions: [6] });
  await api.patch(path, { data: { a: 2 } });

  await api.patch(`${kv}/data/none`, { data: { a: 1 } });
  await api.write(`${kv}/metadata/empty`, { max_versions: 1 });
  await api.patch(`${kv}/data/empty`, { data: { a: 1 } });
});

scenario('gives subkeys', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.read(`${kv}/subkeys/a`);
  await api.write(`${kv}/data/a`, { data: { first: 1 } });
  await api.write(`${kv}/data/a`, { data: { s: 'x', e: {}, l: [{ a: 1 }], a: { b: { c: 1 } } } });
  for (const query of ['', 'depth=1', 'depth=2', 'depth=9', 'depth=-1', 'version=1', 'version=3']) {
    await api.read(`${kv}/subkeys/a?${query}`);
  }
  await api.read(`${kv}/subkeys/a?depth=deep`, FIELD_ERROR);
  await api.delete(`${kv}/data/a`);
  await api.read(`${kv}/subkeys/a`);
});

scenario('deletes, undeletes and destroys versions', async (api) => {
  const kv = await api.mount('kv-v2');
  await writeVersions(api, `${kv}/data/a`, 4);
  const look = async (): Promise<void> => {
    await api.read(`${kv}/metadata/a`, METADATA);
    for (const version of [0, 1, 2, 3]) await api.read(`${kv}/data/a?version=${version}`);
  };
  await api.delete(`${kv}/data/a`);
  await api.write(`${kv}/delete/a`, { versions: [1, 2, 2, 99] });
  await look();
  await api.write(`${kv}/undelete/a`, { versions: '2,3,4' });
  await look();
  await api.send('PUT', `${kv}/destroy/a`, { versions: ['1', 3] });
  await api.write(`${kv}/undelete/a`, { versions: 1 });
  await api.write(`${kv}/delete/a`, { versions: [3] });
  await look();
  for (const action of ['delete', 'undelete', 'destroy']) {
    await api.write(`${kv}/${action}/a`, {});
    await api.write(`${kv}/${action}/a`, { versions: [] });
    await api.write(`${kv}/${action}/a`, { versions: [0, -1] });
    await api.write(`${kv}/${action}/a`, { versions: ['all'] }, FIELD_ERROR);
    await api.write(`${kv}/${action}/none`, { versions: [1] });
  }
  await api.delete(`${kv}/data/none`);
  await look();
  await api.delete(`${kv}/metadata/a`);
  await api.delete(`${kv}/metadata/a`);
  await api.read(`${kv}/metadata/a`);
  await api.write(`${kv}/data/a`, { data: { anew: true }, options: { cas: 0 } });
  await look();
});

scenario('prunes old versions', async (api) => {
  const kv = await api.mount('kv-v2');
  await writeVersions(api, `${kv}/data/a`, 12);
  await api.read(`${kv}/metadata/a`, METADATA);
  await api.read(`${kv}/data/a?version=2`);
  await api.write(`${kv}/config`, { max_versions: 3 });
  await api.read(`${kv}/data/a?version=3`);
  await api.patch(`${kv}/data/a`, { data: {} });
  await api.read(`${kv}/metadata/a`, METADATA);
  await api.write(`${kv}/metadata/a`, { max_versions: 5 });
  await writeVersions(api, `${kv}/data/a`, 3);
  await api.read(`${kv}/metadata/a`, METADATA);

  await api.write(`${kv}/metadata/b`, { max_versions: 1 });
  await writeVersions(api, `${kv}/data/b`, 2);
  await api.read(`${kv}/data/b?version=1`, {
    differs: { 'kv-max-versions': ['*'] },
    ours: { status: 404 },
  });
});

scenario('sets deletion times', async (api) => {
  const kv = await api.mount('kv-v2');
  for (const mount of ['0s', '2h', '-1s']) {
    await api.write(`${kv}/config`, { delete_version_after: mount });
    for (const secret of ['0s', '1h', '3h']) {
      await api.write(`${kv}/metadata/a`, { delete_version_after: secret });
      const { data } = await api.write(`${kv}/data/a`, { data: {} });
      await api.read(`${kv}/data/a`);
      await api.delete(`${kv}/data/a`);
      await api.read(`${kv}/data/a`);
      await api.write(`${kv}/undelete/a`, { versions: [data.version] });
      await api.read(`${kv}/data/a`);
    }
  }
});

scenario('tells create, update and patch apart', async (api) => {
  const kv = await api.mount('kv-v2');
  const callers = [];
  for (const capability of ['patch', 'update', 'create']) {
    const policy = `path "${kv}/*" { capabilities = ["${capability}"] }`;
    callers.push(await api.withPolicy(capability, policy));
  }
  for (const caller of [...callers, ...callers]) {
    await caller.write(`${kv}/data/a`, { data: {} });
    await caller.write(`${kv}/metadata/b`, { max_versions: 2 });
    await caller.write(`${kv}/config`, { max_versions: 2 });
  }
  for (const caller of callers) {
    await caller.patch(`${kv}/data/a`, { data: {} });
    await caller.patch(`${kv}/metadata/b`, { max_versions: 3 });
    await caller.write(`${kv}/data/b`, { data: {} });
    for (const action of ['delete', 'undelete', 'destroy']) {
      await caller.write(`${kv}/${action}/a`, { versions: [1] });
      await caller.write(`${kv}/${action}/none`, { versions: [1] });
    }
  }
});

scenario('upgrades a version 1 mount', async (api) => {
  const kv = await api.mount('kv');
  const paths = ['a', 'a/b', 'config', 'data/c', 'metadata'];
  for (const path of paths) await api.write(`${kv}/${path}`, { path, ttl: '1h' });
  const tune = (version: string, options = {}): Promise<unknown> =>
    api.write(`sys/mounts/${kv}/tune`, { options: { version } }, options);
  await tune('3');
  await tune('2', { differs: { 'kv-upgrade': ['*'] }, ours: { status: 204 } });
  await api.until(`${kv}/config`, ({ status }) => status === 200);
  await api.list(`${kv}/metadata`);
  for (const path of paths) {
    await api.read(`${kv}/data/${path}`);
    await api.read(`${kv}/metadata/${path}`, METADATA);
  }
  await api.write(`${kv}/data/a`, { data: { second: true }, options: { cas: 1 } });
  await api.read(`${kv}/data/a?version=1`);
  await tune('1');
  await tune('2');
  await api.write(`sys/mounts/${kv}/tune`, { options: {}, description: 'still versioned' });
  await api.read(`${kv}/data/a`);
});
