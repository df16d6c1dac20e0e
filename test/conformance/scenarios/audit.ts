import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { entriesIn } from '../../support/audit.js';
import { temporaryFolder } from '../../support/process.js';
import { rule, wrapped } from '../access-support.js';
import { type Api, interchange, scenario } from '../harness/scenario.js';

const HMAC = /^hmac-sha256:[\da-f]{64}$/;

function logFile(): string {
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'audit.log');
}

const device = (file: string, options = {}) => ({
  type: 'file',
  options: { file_path: file, ...options },
});

scenario(
  'enables, lists and disables a device, and hashes as it does',
  async (api) => {
    await api.read('sys/audit');
    await api.write('sys/audit/a/b', { ...device(logFile()), description: 'd', local: true });
    await api.read('sys/audit');
    for (const path of ['a', 'a/b', 'a/b/c'])
      await api.write(`sys/audit/${path}`, device(logFile()));
    await api.read('sys/audit/a/b');
    await api.write('sys/audit-hash/a/b', { input: 'text' });
    await api.write('sys/audit-hash/a/b', {});
    await api.write('sys/audit-hash/other', { input: 'text' });
    await api.delete('sys/audit/a/b');
    await api.delete('sys/audit/a/b');
    await api.read('sys/audit');
  },
  {
    varies: {
      hash: HMAC,
      'data.hash': HMAC,
      '*.options.file_path': /audit\.log$/,
      'data.*.options.file_path': /audit\.log$/,
    },
  },
);

scenario('refuses a device that it cannot make', async (api) => {
  const file = logFile();
  await api.write('sys/audit/bad', {});
  await api.write('sys/audit/bad', { type: 'pigeon' });
  await api.write('sys/audit/bad', { type: 'file' });
  await api.write('sys/audit/bad', device(file, { format: 'yaml' }));
  await api.write('sys/audit/bad', device(file, { prefix: 'text' }));
  const reworded = { differs: { 'audit-options': ['errors'] } };
  await api.write('sys/audit/bad', device(file, { log_raw: 'perhaps' }), reworded);
  for (const options of [{ mode: '0755' }, { log_row: 'true' }]) {
    const stricter = { differs: { 'audit-options': ['*'] }, ours: { status: 400 } };
    await api.write('sys/audit/bad', device(file, options), stricter);
    await api.delete('sys/audit/bad');
  }
});

scenario('keeps devices to sudo in the root namespace', async (api) => {
  const plain = await api.withPolicy('no-sudo', rule('sys/audit*', 'read update delete'));
  await plain.read('sys/audit');
  await plain.write('sys/audit/mine', device(logFile()));
  await plain.delete('sys/audit/mine');
  await plain.write('sys/audit-hash/mine', { input: 'text' });

  const namespace = api.unique('team');
  await api.setUp(`sys/namespaces/${namespace}`);
  await api.read('sys/audit', { namespace });
  await api.write('sys/audit/mine', device(logFile()), { namespace });
  await api.write('sys/audit-hash/mine', { input: 'text' }, { namespace });
});

/** The members that docs/reference/compatibility.md says only one side has. */
const UNSHARED =
  /^(chain|client_id|remote_port|headers|granting_policies|mount_running_\w+|mount_accessor)$/;

/** Keeps which values are hashed, and which of those are equal, and drops what no two runs share. */
function comparable(entries: any[]): any[] {
  const seen: string[] = [];
  const numbered = (value: string) => seen.indexOf(value) + 1 || seen.push(value);
  const walk = (value: any, name: string): any => {
    if (typeof value === 'string') {
      if (HMAC.test(value)) return `hmac ${numbered(value)}`;
      if (/^\d{4}-\d\d-\d\dT/.test(value)) return 'time';
      if (name === 'id' && value !== 'root') return `id ${numbered(value)}`;
      return /accessor$/.test(name) ? `plain ${numbered(value)}` : value.replace(/^ns_/, '');
    }
    if (Array.isArray(value)) return value.map((item) => walk(item, name));
    if (typeof value !== 'object' || value === null) return value;
    const names = Object.keys(value).filter((key) => !UNSHARED.test(key));
    return Object.fromEntries(names.sort().map((key) => [key, walk(value[key], key)]));
  };
  for (const { response } of entries) delete response?.auth?.display_name;
  return entries.map((entry) => walk(entry, ''));
}

async function entriesOf(api: Api, options: object): Promise<any[]> {
  const config = {
    audit_non_hmac_request_keys: ['user', 'tags', 'nested'],
    audit_non_hmac_response_keys: ['host'],
  };
  const kv = await api.mount('kv-v2', { config });
  const namespace = api.unique('team');
  await api.setUp(`sys/namespaces/${namespace}`);
  const file = logFile();
  await api.setUp('sys/audit/log', device(file, options));

  const data = {
    user: 'app',
    host: 'db',
    password: 'hunter2',
    again: 'hunter2',
    tags: ['a', 'b'],
    nested: { pin: '1234', port: 5432, on: true, none: null },
    since: '2020-01-01T00:00:00Z',
  };
  await api.write(`${kv}/data/db`, { data });
  await api.write(`${kv}/data/db`, { data });
  await api.patch(`${kv}/data/db`, { data: { user: 'other' } });
  await api.read(`${kv}/data/db?version=1`);
  await api.list(`${kv}/metadata`);
  await api.read(`${kv}/data/absent`);
  await api.write(`${kv}/data/db`, {});
  await api.read('nowhere/at/all');
  const settings = { policies: ['default'], ttl: '1h', meta: { team: 'shop' }, num_uses: 5 };
  const { auth } = (await api.write('auth/token/create', settings)).body;
  await api.read(`${kv}/data/db`, { token: auth.client_token });
  await api.read(`${kv}/data/db`, wrapped('1m'));
  await api.write('cubbyhole/note', { text: 'hunter2' }, { namespace });
  await api.delete(`${kv}/data/db`);
  await api.read(`${kv}/data/db`, { token: 'unknown' });
  await api.delete('sys/audit/log');

  const entries = entriesIn(file).filter(({ request }) => !request.path.startsWith('sys/audit'));
  // For a token that it does not know, OpenBao words the second entry's error as a list.
  const last = entries.at(-1);
  expect(last.error).toContain('permission denied');
  delete last.error;
  return comparable(entries);
}

for (const options of [{}, { hmac_accessor: 'false', elide_list_responses: 'true' }]) {
  interchange(`writes the same entries, with ${JSON.stringify(options)}`, async (ours, theirs) => {
    const [keyturn, openbao] = await Promise.all(
      [ours, theirs].map((api) => entriesOf(api, options)),
    );
    expect(keyturn).toHaveLength(28);
    expect(keyturn).toEqual(openbao);
  });
}
