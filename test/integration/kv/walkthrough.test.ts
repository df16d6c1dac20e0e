// Vault's two KV tutorials, typed into the stock `bao` command.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { baoCommand } from '../../support/bao.js';
import { type Keyturn, startKeyturn } from '../../support/keyturn.js';
import { temporaryFolder } from '../../support/process.js';

let server: Keyturn;
beforeAll(async () => {
  server = await startKeyturn();
});
afterAll(() => server?.stop());

/** A command line is split at its spaces. The rest are whole arguments. */
function terminal(token: string) {
  const command = baoCommand(server.url, token);
  const bao = async (line: string, more: string[] = [], input?: string): Promise<string> => {
    const { code, stdout, stderr } = await command([...line.split(' '), ...more], input);
    expect({ line, code, stderr }).toEqual({ line, code: 0, stderr: '' });
    return stdout.replace(/ +/g, ' ');
  };
  const json = async (line: string): Promise<any> =>
    JSON.parse(await bao(line.replace(/ (?=\S+$)/, ' -format=json '))).data;
  const refused = async (line: string): Promise<string> => {
    const { code, stderr } = await command(line.split(' '));
    expect(code, line).toBe(2);
    return stderr;
  };
  return { bao, json, refused };
}

test('version 1', async () => {
  const { bao, json, refused } = terminal(server.rootToken);
  expect(await bao('status')).toContain('Sealed false');
  await bao('secrets enable -version=1 kv');
  expect(await bao('kv put kv/my-secret my-value=s3cr3t')).toContain('written to: kv/my-secret');
  expect(await bao('kv get kv/my-secret')).toContain('my-value s3cr3t');
  expect(await bao('kv list kv/')).toBe('Keys\n----\nmy-secret\n');
  await bao('kv delete kv/my-secret');
  expect(await refused('kv get kv/my-secret')).toContain('No value found at kv/my-secret');

  const rule = (charset: string): string =>
    `rule "charset" {\n  charset = "${charset}"\n  min-chars = 1\n}\n`;
  const policy = `length=20\n${rule('abcdefghij0123456789')}${rule('!#$%^&*STUVWXYZ')}`;
  await bao('write sys/policies/password/example policy=-', [], policy);
  const password = await bao('read -field password sys/policies/password/example/generate');
  expect(password).toMatch(/^(?=.*[a-j\d])(?=.*[^a-j\d])[a-j\d!#$%^&*S-Z]{20}$/);
  await bao('kv put kv/generated', [`password=${password}`]);
  expect(await json('kv get kv/generated')).toEqual({ password });

  await bao('kv put kv/my-secret ttl=30m my-value=s3cr3t');
  expect(await bao('kv get kv/my-secret')).toContain('ttl 30m');
  expect(await bao('read kv/my-secret')).toContain('refresh_interval 30m');

  await bao('kv put kv/typed key=-', [], 'from standard input');
  expect(await json('kv get kv/typed')).toEqual({ key: 'from standard input' });
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, 'db.json'), '{"port": 5432, "password": "pa$$w0rd"}');
  await bao('kv put kv/dev/db', [`@${join(folder, 'db.json')}`]);
  expect(await json('kv get kv/dev/db')).toEqual({ port: 5432, password: 'pa$$w0rd' });

  await bao('kv enable-versioning kv/');
  expect(await json('kv get kv/dev/db')).toMatchObject({
    data: { port: 5432 },
    metadata: { version: 1 },
  });
});

test('version 2, with the least policy that the tutorial asks for', async () => {
  const root = terminal(server.rootToken);
  const policy = `
    path "secret*" { capabilities = ["create", "read", "update", "delete", "list", "patch"] }
    path "sys/mounts" { capabilities = ["read"] }
    path "sys/mounts/*" { capabilities = ["create", "read", "update", "delete"] }`;
  await root.bao('policy write tutorial -', [], policy);
  const { bao, json, refused } = terminal(
    await root.bao('token create -policy=tutorial -field=token'),
  );
  const acme = 'secret/customer/acme';
  const versions = async (path = acme): Promise<any> =>
    (await json(`kv metadata get ${path}`)).versions;

  await bao('secrets enable -path=secret kv-v2');
  expect(await bao('secrets list -detailed')).toMatch(/^secret\/ kv kv_.*map\[version:2\]/m);
  expect(await bao(`kv get -output-policy ${acme}`)).toContain('path "secret/data/customer/acme"');

  expect(await bao(`kv put ${acme} email=one`, ['name=ACME Inc.'])).toContain('version 1');
  await bao('kv put -mount=secret customer/acme email=two', ['name=ACME Inc.']);
  expect(await bao(`kv patch ${acme} email=three`)).toContain('version 3');
  await bao('kv metadata put -custom-metadata=Membership=Platinum', [
    '-custom-metadata=Region=US West',
    acme,
  ]);
  const shown = await bao('kv get -mount=secret customer/acme');
  expect(shown).toContain('custom_metadata map[Membership:Platinum Region:US West]');
  expect(shown).toContain('email three\nname ACME Inc.');
  expect(await bao(`kv get -version=1 -field=email ${acme}`)).toBe('one');
  expect(await bao('kv list secret/customer')).toContain('acme');

  await bao('write secret/config max_versions=4');
  expect(await bao('read secret/config')).toContain('delete_version_after 0s\nmax_versions 4');
  await bao(`kv metadata put -max-versions=4 ${acme}`);
  for (const n of [4, 5, 6, 7]) await bao(`kv put ${acme} n=${n}`);
  expect(await bao(`kv metadata get ${acme}`)).toMatch(/current_version 7[^]*oldest_version 4/);
  expect(await refused(`kv get -version=1 ${acme}`)).toContain('No value found');

  await bao(`kv delete -versions=4,5 ${acme}`);
  await bao(`kv undelete -versions=5 ${acme}`);
  const deleted = { deletion_time: expect.stringMatching(/^\d{4}-/), destroyed: false };
  expect(await versions()).toMatchObject({ 4: deleted, 5: { deletion_time: '' } });
  await bao(`kv destroy -versions=4 ${acme}`);
  expect(await versions()).toMatchObject({ 4: { destroyed: true }, 5: { destroyed: false } });
  await bao(`kv rollback -version=5 ${acme}`);
  expect(await json(`kv get ${acme}`)).toMatchObject({
    data: { n: '5' },
    metadata: { version: 8 },
  });
  await bao(`kv metadata delete ${acme}`);
  expect(await refused(`kv metadata get ${acme}`)).toContain('No value found');
  expect(await refused(`kv patch ${acme} n=9`)).toContain('Code: 404');

  await bao('kv metadata put -delete-version-after=1s secret/test');
  await bao('kv put secret/test message=data1');
  const { created_time, deletion_time } = (await versions('secret/test'))[1];
  expect(Date.parse(deletion_time) - Date.parse(created_time)).toBe(1000);
  await expect.poll(async () => (await json('kv get -version=1 secret/test')).data).toBeNull();

  await bao('write secret/config cas_required=true');
  await bao('kv metadata put -cas-required=true secret/partner');
  expect(await refused('kv put secret/partner id=0')).toContain('check-and-set parameter required');
  expect(await bao('kv put -cas=0 secret/partner id=1')).toContain('version 1');
  expect(await refused('kv put -cas=0 secret/partner id=2')).toContain('did not match');
  expect(await bao('kv put -cas=1 secret/partner id=2')).toContain('version 2');
});
