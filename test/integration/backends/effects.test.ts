import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../common/duration.js';
import { route } from '../../../operator/engine/sdk/route.js';
import { policyOf } from '../access/support.js';
import { gate, mountBackend, startDirectory, startSample } from './support.js';

const refuse = () => Promise.reject(new Error('down'));

describe('an outside effect', () => {
  test('happens once, though its request conflicts and is tried again', async () => {
    const { directory, shop, issue, engine, advance, leaseRecords } = await startSample();
    let changes = 0;
    const tune = () => shop.write('sys/mounts/sample/tune', { description: `${++changes}` });
    directory.before = tune;
    const answers = await Promise.all(Array.from({ length: 20 }, () => issue()));
    expect(answers.map(({ data }) => data.name).sort()).toEqual([...directory.accounts].sort());
    expect(directory.created).toBe(20);

    advance(10 * MINUTE);
    await engine.runDueJobs();
    expect(await leaseRecords()).toHaveLength(20);
    expect(directory.accounts.size).toBe(20);
  });

  test('has its intent stored before it begins', async () => {
    const { directory, shop, issue } = await startSample();
    let intents: string[] = [];
    directory.before = async () =>
      (intents = await shop.list('sys/leases/lookup/sample/effects/create'));
    await issue();
    expect(intents).toHaveLength(1);
    expect(await shop.list('sys/leases/lookup/sample')).toEqual(['creds/']);
  });

  test('is undone by another replica after a crash', async () => {
    const { directory, issue, engine, replica, settled } = await startSample();
    const survivor = await replica();
    const answer = gate();
    directory.after = answer.pass;
    const lost = issue();
    await answer.reached;
    await engine.close();
    expect((await lost).errors).toEqual(['the engine was sealed']);
    answer.open();

    await survivor.engine.runDueJobs();
    expect(directory.accounts.size).toBe(1);
    await settled();
    expect(directory.accounts.size).toBe(0);
  });

  test('is undone when its caller has lost its rights meanwhile', async () => {
    const { directory, shop, issue, create, settled } = await startSample();
    await shop.write('sys/policies/acl/user', { policy: policyOf({ 'sample/creds': 'read' }) });
    const { client, token } = await create({ policies: ['user'] }, shop);
    directory.before = () => shop.write('auth/token/revoke', { token });
    expect((await issue(client)).errors).toEqual(['permission denied']);
    await settled();
    expect(directory).toMatchObject({ created: 1, accounts: new Set() });
  });

  test('is undone when it happened but reported a failure', async () => {
    const { directory, issue, settled } = await startSample();
    directory.after = async (method) => method === 'PUT' && refuse();
    expect((await issue()).errors).toEqual(['the directory answered 500']);
    await settled();
    expect(directory).toMatchObject({ created: 1, accounts: new Set() });
  });

  test('is undone again when its recovery came before it did', async () => {
    const { directory, issue, settled } = await startSample();
    const late = gate();
    directory.before = async (method) => method === 'PUT' && late.pass();
    const answer = issue();
    await late.reached;
    await settled();
    late.open();
    expect((await answer).errors[0]).toContain('took too long');
    await settled();
    expect(directory).toMatchObject({ created: 1, accounts: new Set() });
  });

  test('is undone when the other system carries it out after its first undo', async () => {
    const { directory, issue, advance, settled } = await startSample();
    const undone = gate();
    directory.after = async (method) => (method === 'PUT' ? refuse() : void undone.pass());
    await issue();
    const [name] = directory.accounts;
    advance(MINUTE);
    await undone.reached;
    directory.accounts.add(name!);
    await settled();
    expect(directory.accounts.size).toBe(0);
  });

  test('that never began leaves no intent', async () => {
    const { shop, issue, leaseRecords } = await startSample();
    await shop.write('sample/config', { url: 'nonsense' });
    expect((await issue()).errors[0]).toContain('URL');
    expect(await leaseRecords()).toEqual([]);
  });

  test('that ignores its signal does not hold its request', async () => {
    const stuck = gate();
    const hang = route({
      pattern: 'hang',
      summary: '',
      handlers: { write: ({ perform }) => perform('hang', {}, stuck.pass) },
    });
    const { client } = await mountBackend({ routes: [hang], effects: { hang: async () => {} } });
    const answer = client.send('write', 'probe/hang');
    await stuck.reached;
    await client.write('sys/seal');
    expect((await answer).status).toBe(503);
  });

  test('cannot be skipped by a handler that catches errors, or made without a recovery', async () => {
    let acts = 0;
    const perform = route({
      pattern: '{name}',
      summary: '',
      handlers: {
        write: async (context, { name }) => ({
          data: { result: await context.perform(name, {}, async () => ++acts).catch(String) },
        }),
      },
    });
    const { client } = await mountBackend({
      routes: [perform],
      effects: { known: async () => {} },
    });
    expect((await client.write('probe/known')).data).toEqual({ result: 1 });
    expect((await client.write('probe/other')).data.result).toContain('no recovery');
    expect(acts).toBe(1);
  });
});

describe('a secret in another system', () => {
  test('is revoked at expiry, and tried again until that has worked', async () => {
    const { directory, shop, issue, advance, logs, leaseRecords } = await startSample();
    const { lease_id } = await issue();
    directory.before = refuse;
    advance(HOUR + 10 * MINUTE);
    await expect.poll(() => logs.join()).toContain('the directory answered 500');
    expect(logs.join()).toContain(lease_id);
    expect(await shop.read('sys/leases/count', { type: 'irrevocable' })).toMatchObject({
      lease_count: 1,
    });
    directory.before = async () => undefined;
    advance(15 * MINUTE);
    await expect.poll(leaseRecords).toEqual([]);
    expect(directory.accounts.size).toBe(0);
  });

  test.each(['revoke', 'revoke-prefix'])('is gone when %s answers, or that fails', async (how) => {
    const { directory, shop, issue } = await startSample();
    const { lease_id } = await issue();
    const revoke = () => shop.write(`sys/leases/${how}/${lease_id}`);
    directory.before = refuse;
    await expect(revoke()).rejects.toThrow('the directory answered 500');
    await expect(shop.write('sys/leases/lookup', { lease_id })).rejects.toThrow('invalid lease');
    directory.before = async () => undefined;
    await revoke();
    expect(directory.accounts.size).toBe(0);
  });
});

describe.each(['shop/sys/mounts/sample', 'sys/namespaces/shop'])('deleting %s', (path) => {
  test('revokes every lease first', async () => {
    const { directory, client, issue } = await startSample();
    await Promise.all(Array.from({ length: 150 }, () => issue()));
    expect(directory.accounts.size).toBe(150);
    await client.delete(path);
    expect(directory.accounts.size).toBe(0);
    expect((await client.send('read', 'shop/sample/creds')).status).toBe(404);
  });

  test('keeps the mount while a lease cannot be revoked, until that is given up', async () => {
    const { directory, client, shop, issue } = await startSample();
    const { lease_id } = await issue();
    directory.before = refuse;
    await expect(client.delete(path)).rejects.toThrow(
      `"${lease_id}" could not be revoked: the directory answered 500`,
    );
    expect(await shop.read('sys/mounts/sample')).toMatchObject({ type: 'sample' });
    const { errors } = (await client.send('delete', path)).body as any;
    expect(errors[0]).toContain('its other leases may have been revoked');
    await client.write(errors[0].split(' ').at(-1));
    await client.delete(path);
  });

  test('leaves no account behind while others are being issued', async () => {
    const { directory, client, issue } = await startSample();
    const issuing = Array.from({ length: 4 }, async () => {
      for (let count = 0; count < 15 && (await issue()).data; count++);
    });
    await expect.poll(() => directory.created, { interval: 1 }).toBeGreaterThan(0);
    await expect.poll(async () => (await client.send('delete', path)).status).toBe(204);
    await Promise.all(issuing);
    expect(directory.accounts.size).toBe(0);
  });

  test('waits for an effect that is under way', async () => {
    const { directory, client, issue } = await startSample();
    const late = gate();
    directory.before = late.pass;
    const answer = issue();
    await late.reached;
    await expect(client.delete(path)).rejects.toThrow('a secret is being issued');
    late.open();
    expect((await answer).data.name).toBeDefined();
    await client.delete(path);
    expect(directory.accounts.size).toBe(0);
  });

  test('closes what the mount had open, on every replica', async () => {
    const { directory, client, issue, replica } = await startSample();
    const other = (await replica()).client.with({ namespace: 'shop' });
    await Promise.all([issue(), issue(), issue(other), issue(other)]);
    expect(directory.sessions.size).toBe(2);
    await client.delete(path);
    await expect.poll(() => directory.sessions.size).toBe(0);
  });
});

test('unmounting revokes the leases from before a move', async () => {
  const { directory, shop, issue, logs } = await startSample();
  await issue();
  directory.before = refuse;
  await shop.write('sys/remount', { from: 'sample', to: 'moved' });
  await expect.poll(() => logs.join()).toContain('the directory answered 500');
  directory.before = async () => undefined;
  await shop.delete('sys/mounts/moved');
  expect(directory.accounts.size).toBe(0);
});

describe('what a mount has open', () => {
  test('is replaced with its settings, and closed only after its last use', async () => {
    const { directory, shop, issue } = await startSample();
    const second = await startDirectory();
    const slow = gate();
    directory.before = slow.pass;
    const answer = issue();
    await slow.reached;
    await shop.write('sample/config', { url: second.url });
    await issue();
    expect([directory.sessions.size, second.sessions.size]).toEqual([1, 1]);
    slow.open();
    await answer;
    await expect.poll(() => directory.sessions.size).toBe(0);
  });

  test('is closed when the replica seals', async () => {
    const { directory, client, issue } = await startSample();
    await issue();
    await client.write('sys/seal');
    await expect.poll(() => directory.sessions.size).toBe(0);
  });

  test('is opened again after that has failed', async () => {
    let opens = 0;
    const flaky = { open: async () => (++opens === 1 ? refuse() : opens), close() {} };
    const use = route({
      pattern: 'use',
      summary: '',
      handlers: { read: ({ using }) => using(flaky, null, (opened) => ({ data: { opened } })) },
    });
    const { client } = await mountBackend({ routes: [use] });
    await expect(client.read('probe/use')).rejects.toThrow('internal error');
    expect([await client.read('probe/use'), await client.read('probe/use')]).toEqual([
      { opened: 2 },
      { opened: 2 },
    ]);
  });
});
