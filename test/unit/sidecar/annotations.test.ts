import { expect, test } from 'vitest';
import {
  encodeAnnotations,
  parseAnnotations,
  RESTART_ANNOTATION,
} from '../../../common/annotations/index.js';

const prefixed = (values: Record<string, any>) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [`keyturn.dev/${name}`, value]));
const parse = (values: Record<string, any>) =>
  parseAnnotations(prefixed({ store: 'main', ...values }));

test('a pod with no annotation of ours has not opted in', () => {
  expect(parseAnnotations(undefined)).toBeUndefined();
  expect(parseAnnotations({ 'example.com/store': 'x', [RESTART_ANNOTATION]: 'x' })).toBeUndefined();
});

test('the format comes from its annotation, else the extension, else is JSON', () => {
  const settings = parse({
    'secret-a.YML': 'p',
    'secret-.env': 'p',
    'secret-c.properties': 'p',
    'secret-d.constructor': 'p',
    'secret-e.env': 'p',
    'format-e.env': 'files',
    'secret-f.env': ' db/main#pass#word\n',
    'rewrap-volumes': 'data, spool,data',
  });
  expect(settings).toEqual({
    store: 'main',
    rewrapVolumes: ['data', 'spool'],
    secrets: [
      { file: '.env', path: 'p', format: 'env' },
      { file: 'a.YML', path: 'p', format: 'yaml' },
      { file: 'c.properties', path: 'p', format: 'properties' },
      { file: 'd.constructor', path: 'p', format: 'json' },
      { file: 'e.env', path: 'p', format: 'files' },
      { file: 'f.env', path: 'db/main', key: 'pass#word' },
    ],
  });
});

test("a file's own mode and hook come before the pod's, and a template before a secret", () => {
  const { secrets } = parse({
    mode: '640',
    notify: 'SIGHUP nginx',
    'secret-a': 'p#k',
    'secret-b': 'p',
    'template-b': 'text',
    'mode-b': '0400',
    'notify-b': 'http://localhost:8080/reload',
  })!;
  expect(secrets).toEqual([
    { file: 'a', path: 'p', key: 'k', mode: 0o640, notify: { signal: 'SIGHUP', process: 'nginx' } },
    {
      file: 'b',
      annotation: 'keyturn.dev/template-b',
      template: 'text',
      mode: 0o400,
      notify: { url: 'http://localhost:8080/reload' },
    },
  ]);
});

test('annotations too long for a variable are refused, and not left to crash the container', () => {
  const large = prefixed({ 'template-a': 'x'.repeat(60_000), 'template-b': '$'.repeat(61_000) });
  const many = Array.from({ length: 500 }, (_, at) => [`secret-${at}`, 'a']);
  expect(() => parse(Object.fromEntries(many))).toThrow('at most 500 annotations');
  expect(() => encodeAnnotations(large)).toThrow('template-b: together');
});

test.each([
  [{ store: 'Main/x' }, "store: expected a SecretStore's name"],
  [{ store: 7 }, 'store: expected text'],
  [{ 'secrets-db': 'a' }, 'secrets-db: unknown'],
  [{ 'secret-..data': 'a' }, 'secret-..data: a file name'],
  [{ 'secret-a/b': 'a' }, 'secret-a/b: a file name'],
  [{ 'secret-a': '' }, 'secret-a: expected a path'],
  [{ 'secret-a': 'x/../y' }, 'secret-a: expected a path'],
  [{ 'secret-a': '/x' }, 'secret-a: expected a path'],
  [{ 'secret-a': 'x#' }, 'secret-a: expected a path'],
  [{ 'format-a': 'json' }, 'format-a: needs keyturn.dev/secret-a'],
  [{ 'secret-a': 'x', 'format-a': 'toml' }, 'format-a: expected one of json, yaml'],
  [{ 'secret-a': 'x#k', 'format-a': 'env' }, 'format-a: keyturn.dev/secret-a names one key'],
  [{ 'template-a': 'x', 'format-a': 'env' }, 'format-a: this file has a template'],
  [{ 'mode-a': '0640' }, 'mode-a: needs keyturn.dev/secret-a'],
  ...['rw', '0200', '4755', '0648', ''].map(
    (mode) => [{ mode }, 'mode: expected an octal mode'] as const,
  ),
  ...[
    'https://127.0.0.1/',
    'http://example.invalid/',
    'http://a:b@127.0.0.1/',
    'SIGHUP',
    'SIGKILL a',
    'SIGHUP a b',
  ].map((notify) => [{ notify }, 'notify: expected a URL on loopback'] as const),
  [{ 'certificate-a': 'web' }, 'certificate-a: needs keyturn.dev/names-a'],
  [{ 'names-a': 'x' }, 'names-a: needs keyturn.dev/certificate-a'],
  [{ 'secret-a': 'x', 'ttl-a': '1h' }, 'ttl-a: needs keyturn.dev/certificate-a'],
  [{ 'certificate-a': '../x', 'names-a': 'x' }, "certificate-a: expected a role's name"],
  [{ 'certificate-a': 'web', 'names-a': ' , ' }, 'names-a: expected 1 to 100 names'],
  [{ 'certificate-a': 'web', 'names-a': 'x, $HOST' }, 'names-a: "$HOST" is no DNS name'],
  [{ 'certificate-a': 'web', 'names-a': 'x', 'ttl-a': '0' }, 'ttl-a: expected a duration'],
  [{ 'certificate-a': 'web', 'names-a': 'x', 'secret-a': 'x' }, 'secret-a: a is a certificate'],
  [{ 'rewrap-volumes': 'data,' }, 'rewrap-volumes: expected volume names'],
])('%j is refused by name', (values, message) => {
  expect(() => parse(values)).toThrow(`annotation keyturn.dev/${message}`);
});

test('a secret without a store is a mistake, and not a pod to pass over', () => {
  expect(() => parseAnnotations(prefixed({ 'secret-a': 'x' }))).toThrow('needs keyturn.dev/store');
});

test("the sidecar's variable holds only its settings, and nothing for the kubelet to expand", () => {
  const own = prefixed({ store: 'main', 'secret-a': 'x#$(HOME)$$' });
  const encoded = encodeAnnotations({ ...own, other: 'x' });
  expect(encoded).not.toContain('$');
  expect(JSON.parse(encoded)).toEqual(own);
});
