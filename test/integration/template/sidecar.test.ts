import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { http } from '../../support/http.js';
import { field, usePods } from './pods.js';

const { operator, start, put } = usePods();
const files = (dir: string) => fs.readdirSync(dir).sort();

test('a template follows every secret that it read, also one that it only later comes to', async () => {
  await put('db/pointer', { to: 'blue' });
  await put('db/blue', { url: 'b1' });
  await put('db/green', { url: 'g1' });
  const pod = await start({
    'template-url': `{{ with secret "secret/data/db/pointer" }}
      {{- with secret (printf "secret/db/%s" .Data.data.to) }}{{ .Data.data.url }}{{ end }}{{ end }}`,
  });
  await pod.ready;
  expect(pod.read('url')).toBe('b1');
  for (const [path, data, shown] of [
    ['db/blue', { url: 'b2' }, 'b2'],
    ['db/pointer', { to: 'green' }, 'g1'],
    ['db/green', { url: 'g2' }, 'g2'],
    ['db/green', { url: 'g3' }, 'g3'],
  ] as const) {
    await put(path, data);
    await pod.holds('url', shown);
  }
});

test('a listing follows the secrets that come and go', async () => {
  const pod = await start({ 'template-all': '{{ secrets "secret/db/users/" | join "," }}' });
  await pod.holds('all', '');
  await put('db/users/b', {});
  await pod.holds('all', 'b');
  await put('db/users/a/deep', {});
  await pod.holds('all', 'a/,b');
  await operator().store.delete('secret/metadata/db/users/b');
  await pod.holds('all', 'a/');
});

test('a missing key or secret is named, and the last good files stay', async () => {
  await put('db/gone', { user: 'first', password: 'hunter2' });
  const pod = await start({
    'template-a': `{{ with secret "secret/data/db/gone" }}
{{- .Data.data.user | writeToFile "/keyturn/secrets/side" "" "" "0644" }}
{{ .Data.data.password }}{{ end }}`,
    'template-b': field('db/gone', 'user'),
  });
  await pod.ready;
  await put('db/gone', { user: 'second', pasword: 'hunter2' });
  await pod.logs('cannot render a: line 3: at <.Data.data.password>: key "password" is missing');
  await pod.holds('b', 'second');
  await pod.reports('file_current{file="a"} 0');
  await operator().store.delete('secret/data/db/gone');
  await pod.logs('secret "db/gone" (here secret/data/db/gone) does not exist');
  expect(['a', 'side', 'b'].map(pod.read)).toEqual(['\nhunter2', 'first', 'second']);
  expect(pod.log()).not.toContain('hunter2');

  await put('db/gone', { user: 'third', password: 'new' });
  await pod.holds('a', '\nnew');
  expect(pod.read('side')).toBe('third');
});

test('a template has only the access of its pod, and holds the pod back without it', async () => {
  await put('private/a', { key: 'hunter2' });
  const pod = await start({ 'template-a': field('secret/data/private/a', 'key') });
  await pod.logs('permission for secret "secret/data/private/a" was denied');
  expect((await fetch(`${pod.probeUrl}/ready`)).status).toBe(503);
  expect(files(pod.dir)).toEqual([]);
});

test('a path or parameter that came from a secret stays out of the log', async () => {
  await put('db/leak', { key: 'hunter2' });
  const withKey = (body: string) => `{{ with (secret "db/leak").Data.data.key }}${body}{{ end }}`;
  const pod = await start({
    'template-a': withKey('{{ secret (print "db/" .) }}'),
    'template-b': withKey('{{ secret . }}'),
    'template-c': withKey('{{ secret "transit/decrypt/orders" (print "ciphertext=" .) }}'),
  });
  for (const file of 'abc') await pod.logs(`cannot render ${file}`);
  expect(pod.log() + (await pod.metrics())).not.toContain('hunter2');
});

test('transit decrypts in a template, and a ciphertext does not change at each render', async () => {
  await put('db/card', { note: 'first' });
  const [ciphertext] = await operator().encrypt('orders', ['4242']);
  const pod = await start({
    'template-plain': `{{ (secret "transit/decrypt/orders" "ciphertext=${ciphertext}").Data.plaintext | base64Decode }}`,
    'template-sealed': `{{ (secret "transit/encrypt/orders" "plaintext=${btoa('a')}").Data.ciphertext }} ${field('db/card', 'note')}`,
  });
  await pod.ready;
  expect(pod.read('plain')).toBe('4242');
  const sealed = pod.read('sealed');
  await put('db/card', { note: 'second' });
  await pod.holds('sealed', sealed.replace(' first', ' second'));
});

describe("the sidecar's own credentials", () => {
  test.each([
    [
      '{{ secret "auth/token/lookup-self" }}',
      'a template can read only KV secrets, transit and PKI',
    ],
    ['{{ secret "rotation/work" }}', 'a template can read only KV secrets, transit and PKI'],
    ['{{ secret "secret/../auth/token/lookup-self" }}', 'expected a path such as'],
    ['{{ secret "db/a" "key=value" }}', 'a template can pass parameters only to transit'],
    ['{{ "a" | writeToFile "/keyturn/identity/token" "" "" "0644" }}', 'expected a file below'],
    ['{{ "a" | writeToFile "/keyturn/secrets/../a" "" "" "0644" }}', 'expected a file below'],
    ['{{ "a" | writeToFile "/keyturn/secrets/a" "" "" "0644" }}', 'an annotation writes that file'],
    ['{{ range 300 }}{{ secrets (print "db/" .) }}{{ end }}', 'more than 256 calls'],
  ])('are out of reach of %s', async (template, problem) => {
    const pod = await start({ 'template-a': template });
    await pod.logs(problem);
    expect(files(pod.dir)).toEqual([]);
  });

  test('are not in the environment that a template sees', async () => {
    const template = ['KEYTURN_TOKEN_FILE', 'NAMESPACE', 'POD_IP', 'PATH', 'constructor']
      .map((name) => `{{ env "${name}" }}`)
      .join();
    const environment = { KEYTURN_TOKEN_FILE: 'hidden', POD_IP: 'given' };
    await (await start({ 'template-a': template }, { environment })).holds('a', ',shop,given,,');
    await (await start({ 'template-a': template })).holds('a', ',shop,,,');
  });

  test('cannot pass for a template file by way of a link', async () => {
    const dir = join(operator().dir, 'linked');
    const templates = join(dir, 'volumes/agent-templates/config');
    fs.mkdirSync(templates, { recursive: true });
    fs.writeFileSync(join(dir, 'jwt'), 'hunter2');
    fs.symlinkSync('../../../jwt', join(templates, 'a'));
    const pod = await start({ 'agent-inject-template-file-a': '/config/a' }, { agent: true, dir });
    await pod.logs('cannot read the template /config/a: a link leads outside the volume');
    expect(files(dir)).toEqual(['jwt', 'volumes']);

    fs.rmSync(join(templates, 'a'));
    fs.writeFileSync(join(templates, 'a'), '\ufeffé\r\n{{ 1 }}', 'utf16le');
    await pod.holds('a', 'é\n1');

    fs.writeFileSync(join(templates, 'a'), '');
    await pod.close();
    const again = await start(
      { 'agent-inject-template-file-a': '/config/a' },
      { agent: true, dir },
    );
    await again.logs('cannot read the template /config/a: it is empty');
    expect(again.read('a')).toBe('é\n1');
  });
});

test('writeToFile appends within one render, and follows no link', async () => {
  const write = (path: string) =>
    `{{ range 2 }}{{ print . | writeToFile "/keyturn/secrets/${path}" "" "" "0600" "append,newline" }}{{ end }}`;
  const pod = await start({ 'template-a': write('tls/chain') });
  await pod.holds('tls/chain', '0\n1\n');
  expect(fs.statSync(join(pod.dir, 'tls/chain')).mode & 0o777).toBe(0o600);
  await pod.close();

  const elsewhere = fs.mkdtempSync(join(operator().dir, 'elsewhere-'));
  fs.symlinkSync(elsewhere, join(pod.dir, 'link'));
  const again = await start(
    { 'template-a': write('tls/chain') + write('link/a') },
    { dir: pod.dir },
  );
  await again.logs('link is not a folder');
  expect([again.read('tls/chain'), files(elsewhere)]).toEqual(['0\n1\n', []]);
});

describe("with Vault Agent's annotations", () => {
  const startAgent = (given: Record<string, string>) => start(given, { agent: true });

  test("the default output is Agent's, and another mount is a folder of the store", async () => {
    await put('team/api', { user: 'y', password: 'x' });
    const paths = { a: 'secret/data/team/api', b: 'team/data/api', c: 'team/api' };
    const secrets = Object.fromEntries(
      Object.entries(paths).map(([name, path]) => [`agent-inject-secret-${name}`, path]),
    );
    const pod = await startAgent({ ...secrets, 'agent-image': 'vault' });
    const json = await startAgent({ ...secrets, 'agent-inject-default-template': 'json' });
    await Promise.all([pod.ready, json.ready]);
    for (const name of 'abc') {
      expect(pod.read(name)).toMatch(
        /^data: map\[password:x user:y\]\nmetadata: map\[created_time:\S+ custom_metadata:<nil> deletion_time: destroyed:false version:1\]\n$/,
      );
      expect(json.read(name)).toMatch(/^\{"data":\{"password":"x","user":"y"\},"metadata":.*\}\n$/);
    }
    expect(pod.log()).toContain('vault.hashicorp.com/agent-image is ignored');
  });

  test('files that are only to be pre-populated do not change', async () => {
    await put('db/once', { key: 'first' });
    const template = { 'agent-inject-template-a': field('db/once', 'key') };
    const once = await startAgent({ ...template, 'agent-pre-populate-only': 'true' });
    const following = await startAgent(template);
    await once.ready;
    for (const key of ['second', 'third']) {
      await put('db/once', { key });
      await following.holds('a', key);
    }
    expect(once.read('a')).toBe('first');
  });

  test('the token file holds a live token, also after a revocation', async () => {
    const pod = await startAgent({ 'agent-inject-token': 'true' });
    await pod.ready;
    const call = (method: string, path: string) =>
      http(operator().server.url, { namespace: 'shop/main' }).call(
        method,
        `auth/token/${path}`,
        undefined,
        {
          token: pod.read('token'),
        },
      );
    expect((await call('POST', 'revoke-self')).status).toBe(204);
    await pod.api.call('GET', 'auth/token/lookup-self');
    await expect.poll(async () => (await call('GET', 'lookup-self')).status).toBe(200);
  });
});

describe('on KV version 1', () => {
  const { operator, start } = usePods({ kv: { version: 1 } });

  test('keys are right below .Data, and changes are pushed', async () => {
    await operator().store.write('secret/team/api', { user: 'first' });
    const pod = await start({ 'agent-inject-secret-a': 'team/api' }, { agent: true });
    await pod.holds('a', 'user: first\n');
    for (const user of ['second', 'third']) {
      await operator().store.write('secret/team/api', { user });
      await pod.holds('a', `user: ${user}\n`);
    }
  });
});
