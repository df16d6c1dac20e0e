import { describe, expect, test } from 'vitest';
import { readManifests } from '../../../operator/cluster/folder/manifests.js';
import { formatProblem } from '../../../operator/cluster/folder/problem.js';

const SECRET = `apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: db
  namespace: shop
spec:
  storeRef: {name: main}
  path: db/main
  data:
    greeting:
      value: |
        grüß
        dich
`;

function read(content: string | Buffer) {
  const { objects, problems } = readManifests('a.yaml', Buffer.from(content));
  return { objects: objects.map((o) => o.manifest as any), problems: problems.map(formatProblem) };
}

const indent = (text: string) => text.replace(/\n(?=.)/g, '\n  ');
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const clean = read(SECRET);

test("a misspelt API group is a mistake, and another project's SecretStore is none", () => {
  expect(read(SECRET.replace('keyturn.dev', 'keytrun.dev')).problems).toEqual([
    expect.stringContaining('expected keyturn.dev/v1alpha1'),
  ]);
  const store = (group: string, spec: string) =>
    read(`apiVersion: ${group}/v1alpha1\nkind: SecretStore\nmetadata: {name: a}\n${spec}`).problems;
  expect(store('keytrun.dev', '')).toHaveLength(1);
  expect(store('keytrun.dev', 'spec: {deletionPolicy: Delete}')).toHaveLength(1);
  expect(store('external-secrets.io', 'spec: {provider: {}}')).toEqual([]);
});

test('a clean manifest keeps its spec as written', () => {
  expect(clean.problems).toEqual([]);
  expect(clean.objects).toMatchObject([{ kind: 'KvSecret', namespace: 'shop', name: 'db' }]);
  expect(clean.objects[0].spec).toEqual({
    storeRef: { name: 'main' },
    path: 'db/main',
    data: { greeting: { value: 'grüß\ndich\n' } },
  });
});

test.each<[string, string | Buffer]>([
  ['a byte-order mark', `\uFEFF${SECRET}`],
  ['UTF-16LE', utf16(`\uFEFF${SECRET}`)],
  ['UTF-16BE', utf16(`\uFEFF${SECRET}`).swap16()],
  ['UTF-16LE with no mark', utf16(SECRET)],
  ['UTF-16BE with no mark', utf16(SECRET).swap16()],
  ['CRLF', SECRET.replaceAll('\n', '\r\n')],
  ['CR', SECRET.replaceAll('\n', '\r')],
  ['empty documents', `---\n---\n# nothing\n--- # here\n${SECRET}...\n---\n`],
  ['a directive', `%YAML 1.2\n---\n${SECRET}`],
  ['files that were joined', `\uFEFFa: 1\n---\n\uFEFF${SECRET}`],
  ['null fields', SECRET.replace('metadata:', 'status:\nmetadata:\n  annotations:')],
  ['a merge key', SECRET.replace('{name: main}', '{<<: {name: main}}')],
  ['unrelated kinds', `apiVersion: v1\nkind: Service\nmetadata: {name: a}\n---\n${SECRET}`],
  [
    "another project's SecretStore",
    `apiVersion: external-secrets.io/v1\nkind: SecretStore\nspec: {provider: {}}\n---\n${SECRET}`,
  ],
  ['a List', `apiVersion: v1\nkind: List\nitems:\n- ${indent(SECRET)}`],
  ['an empty List', `apiVersion: v1\nkind: List\nitems: []\n---\n${SECRET}`],
  [
    'JSON with tabs, as exported from a cluster',
    JSON.stringify(
      {
        apiVersion: 'keyturn.dev/v1alpha1',
        kind: 'KvSecret',
        metadata: { name: 'db', namespace: 'shop', uid: 'u', resourceVersion: '7' },
        spec: clean.objects[0].spec,
        status: { version: 3 },
      },
      undefined,
      '\t',
    ),
  ],
])('%s loads like the clean one', (_name, content) => {
  expect(read(content)).toEqual(clean);
});

describe('a mistake gives file, line, field and cause', () => {
  test.each([
    ['path: db/main', 'path: db/../main', /^a\.yaml:8: spec\.path: expected a path such as/],
    ['  path: db/main\n', '', /^a\.yaml:6: spec\.path: required$/],
    ['namespace:', 'namspace:', /^a\.yaml:5: metadata\.namspace: unknown field$/],
    ['name: db', 'name: DB', /^a\.yaml:4: metadata\.name: expected a name of lower-case/],
    ['v1alpha1', 'v1', /^a\.yaml:1: apiVersion: expected keyturn\.dev\/v1alpha1$/],
    ['KvSecret', 'KVSecret', /^a\.yaml:2: kind: expected one of SecretStore, /],
    ['  data:', '  data:\n    pin: {value: 1234}', /:10: spec\.data\.pin\.value: .* in quotes$/],
    ['  data:', '  data:\n    ok: {value: yes}', /:10: spec\.data\.ok\.value: .*boolean/],
    ['  data:', '  data:\n    a: {}', /:10: spec\.data\.a: set exactly one of value, /],
    ['  data:', '  data:\n    a b: {value: c}', /:10: spec\.data\.a b: expected a key of/],
    ['  data:', '  data:\n    __proto__: {value: c}', /:10: spec\.data\.__proto__: /],
    ['  data:', '  path: again\n  data:', /^a\.yaml:9: invalid YAML: duplicated mapping key/],
    ['kind: ', 'kind:\u00a0', /^a\.yaml:2: invalid YAML: .*no-break space/],
    ['apiVersion', '```yaml\napiVersion', /^a\.yaml:1: invalid YAML: remove the Markdown fence/],
    ['spec:', '// The secret.\nspec:', /^a\.yaml:6: invalid YAML: a comment starts with #/],
    ['  path:', '\tpath:', /^a\.yaml:8: invalid YAML: /],
  ])('%j as %j', (from, to, problem) => {
    expect(read(SECRET.replace(from, to))).toEqual({
      objects: [],
      problems: [expect.stringMatching(problem)],
    });
  });

  test('lines count from the top of the file, into lists, and other documents still load', () => {
    const store = [
      'apiVersion: keyturn.dev/v1alpha1',
      'kind: SecretStore',
      'metadata: {name: main}',
      'spec:',
      '  access:',
      '    - serviceAccounts: [a]',
      '    - serviceAccounts: [b]',
      '      kv: {reed: []}',
    ].join('\n');
    const { objects, problems } = read(
      `a: [\n---\napiVersion: v1\nkind: List\nitems:\n- ${indent(store)}\n---\n${SECRET}`,
    );
    expect(objects).toEqual(clean.objects);
    expect(problems).toEqual([
      expect.stringMatching(/^a\.yaml:[12]: invalid YAML/),
      'a.yaml:13: spec.access[1].kv.reed: unknown field',
    ]);
  });

  test('a legacy code page is refused, not guessed', () => {
    expect(read(Buffer.from(SECRET, 'latin1')).problems).toEqual([
      'a.yaml:12: this line is not valid UTF-8; save the file as UTF-8',
    ]);
  });

  test.each(['*hunter2', '!hunter2', '"hunter2\\q"', '[hunter2]', '!!int hunter2', '!hunter2!a b'])(
    'the value %s is not repeated',
    (value) => {
      const { problems } = read(
        SECRET.replace('  data:', `  data:\n    a:\n      value: ${value}`),
      );
      expect(problems).toEqual([expect.stringMatching(/^a\.yaml:11: /)]);
      expect(problems[0]).not.toContain('hunter2');
    },
  );

  test('aliases that multiply are refused', () => {
    const levels = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
    expect(read(['k0: &a0 [x]', ...levels].join('\n')).problems).toEqual([
      'a.yaml:1: invalid YAML: the document is too large',
    ]);
  });
});

describe("Kubernetes' own kinds", () => {
  const cronJob = (annotations: string, own = '{}') => `apiVersion: batch/v1
kind: CronJob
metadata: {name: report, annotations: ${own}}
spec:
  jobTemplate:
    spec:
      template:
        metadata:
          annotations: ${annotations}
        spec:
          containers: [{name: a, volumeMounts: [{name: data, mountPath: /data}]}]
`;

  test('a workload gives its pod template', () => {
    expect(read(cronJob('{keyturn.dev/store: main}')).objects).toEqual([
      {
        kind: 'CronJob',
        namespace: 'default',
        name: 'report',
        labels: {},
        annotations: { 'keyturn.dev/store': 'main' },
        serviceAccountName: 'default',
        volumeMounts: [{ name: 'data', mountPath: '/data' }],
      },
    ]);
  });

  test('a bad annotation is named, with its line', () => {
    expect(read(cronJob('{keyturn.dev/store: main, keyturn.dev/secrt-a: b}')).problems).toEqual([
      expect.stringMatching(/^a\.yaml:9: .*annotations\.keyturn\.dev\/secrt-a: unknown/),
    ]);
  });

  test('so is a rewrap volume that no container mounts', () => {
    const annotations = '{keyturn.dev/store: main, keyturn.dev/rewrap-volumes: date}';
    expect(read(cronJob(annotations)).problems).toEqual([
      expect.stringMatching(/^a\.yaml:9: .*rewrap-volumes: no container mounts "date"$/),
    ]);
  });

  test('an annotation on the workload instead of its pods is pointed out', () => {
    expect(read(cronJob('{}', '{keyturn.dev/store: main}')).problems).toEqual([
      expect.stringMatching(/^a\.yaml:3: .*belongs under spec\.jobTemplate\.spec\.template/),
    ]);
  });

  test('a Secret merges stringData over data, and refuses data that is not base64', () => {
    const secret = (data: string) =>
      read(`{apiVersion: v1, kind: Secret, metadata: {name: s}, ${data}}`);
    expect(secret('data: {a: eA==, b: eA==}, stringData: {b: z}').objects[0].data).toEqual({
      a: Buffer.from('x'),
      b: Buffer.from('z'),
    });
    expect(secret('data: {a: hunter2}').problems).toEqual([
      'a.yaml:1: data.a: expected base64; plain text goes under stringData',
    ]);
  });
});
