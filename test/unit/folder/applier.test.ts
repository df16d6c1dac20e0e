import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { createLogger } from '../../../common/logger.js';
import { FINALIZER } from '../../../crds/definition.js';
import { Applier, REMOVAL_DELAY } from '../../../operator/cluster/folder/applier.js';
import { FolderCluster } from '../../../operator/cluster/folder/cluster.js';
import { formatProblem } from '../../../operator/cluster/folder/problem.js';
import { Scanner } from '../../../operator/cluster/folder/scanner.js';
import { StateFile } from '../../../operator/cluster/folder/state-file.js';
import { ConflictError } from '../../../operator/cluster/port.js';

let dir: string;
beforeEach(() => void (dir = mkdtempSync(join(tmpdir(), 'keyturn-folder-'))));
afterEach(() => rmSync(dir, { recursive: true }));

const secret = (value = 'one', path = 'db/main', name = 'db') => `apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata: {name: ${name}}
spec:
  storeRef: {name: main}
  path: ${path}
  data: {a: {value: ${value}}}
`;

function save(file: string, text: string) {
  mkdirSync(dirname(join(dir, file)), { recursive: true });
  writeFileSync(join(dir, file), text);
}

async function open(paths = [dir]) {
  const stateFile = await StateFile.open(join(dir, '.state.json'));
  const cluster = new FolderCluster(stateFile, () => 0, createLogger('silent'));
  const scanner = new Scanner(paths, [join(dir, 'out')]);
  const applier = new Applier(cluster, stateFile, paths);
  let now = 0;
  const scan = async (later = 0) =>
    applier
      .update(await scanner.scan(), (now += later))
      .problems.map((problem) => formatProblem(problem).replaceAll(`${dir}/`, ''));
  await scan();
  return {
    cluster,
    scan,
    /** An edit is read by the second scan that sees it. */
    settle: () => scan().then(() => scan()),
    db: (): any => cluster.get('KvSecret', { namespace: 'default', name: 'db' }),
  };
}

test('an edit raises the generation, and a change of layout does not', async () => {
  save('a.yaml', secret());
  const { settle, db } = await open();
  const first = db();
  save('a.yaml', secret().replace(/( {2}storeRef.*\n)(.*\n)/, '# A comment.\n$2$1'));
  await settle();
  expect(db()).toBe(first);

  save('a.yaml', secret('three'));
  await settle();
  expect(db().metadata).toMatchObject({ uid: first.metadata.uid, generation: 2 });
  expect(db().spec.data.a.value).toBe('three');
});

test('a file that is still being written is not read', async () => {
  save('a.yaml', secret());
  const { scan, db } = await open();
  save('a.yaml', secret('hal'.repeat(2)));
  await scan();
  expect(db().metadata.generation).toBe(1);
});

test('a broken file keeps what it last said, and other files go on', async () => {
  save('a.yaml', secret());
  const { cluster, scan, settle, db } = await open();
  save('a.yaml', 'kind: [');
  save('sub/b.yml', secret('two', 'other', 'other'));
  await settle();
  expect(await scan(10 * REMOVAL_DELAY)).toEqual([expect.stringMatching(/^a\.yaml:\d: invalid/)]);
  expect(db().spec.data.a.value).toBe('one');
  expect(cluster.list('KvSecret')).toHaveLength(2);
});

test('a resource that moves to another file is the same resource', async () => {
  save('a.yaml', secret());
  const { scan, settle, db } = await open();
  const { uid } = db().metadata;
  save('a.yaml', '# Moved.');
  await settle();
  await scan(REMOVAL_DELAY - 1);
  save('b.yaml', secret());
  await settle();
  await scan(REMOVAL_DELAY);
  expect(db().metadata.uid).toBe(uid);
});

test('a removed resource waits for its finalizer, and takes its Secret along', async () => {
  save('a.yaml', secret());
  const { cluster, scan, settle, db } = await open();
  await cluster.writeFinalizers(db(), [FINALIZER]);
  await cluster.createSecret(db(), 'mirror', {});

  // It may be in the file that cannot be read.
  rmSync(join(dir, 'a.yaml'));
  save('b.yaml', 'kind: [');
  await settle();
  await scan(REMOVAL_DELAY);
  expect(db().metadata.deletionTimestamp).toBeUndefined();

  save('b.yaml', '# Mended.');
  await settle();
  await scan(REMOVAL_DELAY);
  expect(db().metadata.deletionTimestamp).toBeDefined();
  await cluster.writeFinalizers(db(), []);
  expect(db()).toBeUndefined();
  expect(await cluster.readSecret({ namespace: 'default', name: 'mirror' })).toBeUndefined();
});

test('status and fixed fields outlive a restart, and no value is written down', async () => {
  save('a.yaml', secret('hunter2'));
  const first = await open();
  const stale = first.db();
  await first.cluster.writeStatus(stale, { observedGeneration: 1 });
  await expect(first.cluster.writeStatus(stale, {})).rejects.toThrow(ConflictError);
  expect(readFileSync(join(dir, '.state.json'), 'utf8')).not.toContain('hunter2');

  const { settle, db } = await open();
  expect(db().status).toEqual({ observedGeneration: 1 });
  expect(db().metadata).toMatchObject({ uid: stale.metadata.uid, generation: 1 });
  save('a.yaml', secret('hunter2', 'elsewhere'));
  expect(await settle()).toEqual([
    'a.yaml:6: spec.path: cannot be changed from db/main; remove the resource first',
  ]);
  expect(db().spec.path).toBe('db/main');
});

test('a second definition is refused, and the one in force stays', async () => {
  save('b.yaml', secret());
  const { settle, db } = await open();
  save('a.yaml', secret('copy'));
  expect(await settle()).toEqual(['a.yaml:3: metadata.name: this KvSecret is already in b.yaml:3']);
  expect(db().spec.data.a.value).toBe('one');
});

test('backups, hidden files, the output and a loop of links are passed over', async () => {
  for (const file of ['a.yaml~', '.#a.yaml', 'out/db.json', 'README.md']) save(file, 'kind: [');
  save('a.yaml', secret());
  symlinkSync(dir, join(dir, 'loop'));
  const { cluster, scan } = await open([dir, join(dir, 'a.yaml')]);
  expect(await scan()).toEqual([]);
  expect(cluster.list('KvSecret')).toHaveLength(1);
});

test('a file that is left with no bytes removes nothing', async () => {
  save('a.yaml', secret());
  save('always-empty.yaml', '');
  const { scan, settle, db } = await open();
  save('a.yaml', '');
  await settle();
  expect(await scan(REMOVAL_DELAY)).toEqual([expect.stringMatching(/^a\.yaml: .* now empty/)]);
  expect(db()).toBeDefined();
});

test('a folder that vanishes removes nothing', async () => {
  save('sub/a.yaml', secret());
  const { scan, db } = await open([join(dir, 'sub')]);
  rmSync(join(dir, 'sub'), { recursive: true });
  await scan();
  expect(await scan(REMOVAL_DELAY)).toEqual(['sub: no such file or folder']);
  expect(db()).toBeDefined();
});
