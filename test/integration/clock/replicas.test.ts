import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../../common/duration.js';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { startMachines } from './support.js';

const FAR = 400 * DAY;
let etcd: Etcd;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

/** Working replicas, a token of an hour, and a key that rotates every day. */
async function install(...names: string[]) {
  const machines = await startMachines(etcd);
  const replicas = [];
  for (const name of names) replicas.push(await machines.start(name));
  const { client } = replicas[0]!;
  await client.write('sys/mounts/transit', { type: 'transit' });
  await client.write('transit/keys/k', { auto_rotate_period: '24h' });
  const { auth } = await client.write('auth/token/create', { ttl: '1h', policies: ['default'] });
  await machines.pass(20 * SECOND);
  const token = auth!.client_token;
  async function expectUnharmed({ client }: any) {
    expect(await client.with({ token }).read('auth/token/lookup-self')).toMatchObject({
      id: token,
    });
    expect(await client.read('transit/keys/k')).toMatchObject({ latest_version: 1 });
  }
  const [a, b, c] = replicas;
  return { ...machines, a: a!, b: b!, c: c!, token, expectUnharmed };
}

const working = (...replicas: any[]) => replicas.map((replica) => replica.works());
const roll = async ({ client }: any) =>
  (await client.read('sys/replicas')).replicas.map((it) => [it.name, it.clock, it.healthy]);

describe('a clock that jumps', () => {
  test.each([
    [FAR, 'jumped ahead by 9600h0m0s'],
    [-FAR, 'jumped back by 9600h0m0s'],
  ])('by %d ms stops its replica, which says so, until it is corrected', async (error, words) => {
    const { a, b, pass, world, expectUnharmed } = await install('a', 'b');
    b.error = error;
    expect(b.engine.clock()).toBe(world.now);
    await b.engine.runDueJobs();
    await pass(12 * MINUTE);

    const refusal = { status: 503, message: expect.stringContaining(words) };
    await expect(b.client.write('transit/keys/k/rotate')).rejects.toMatchObject(refusal);
    const stream = { namespace: '', token: 'root', eventType: '*' };
    await expect(b.engine.subscribe(stream, () => undefined)).rejects.toMatchObject(refusal);
    expect(await b.health()).toMatchObject({ status: 503, body: { errors: [refusal.message] } });
    expect(b.logs.filter(({ msg }) => msg.includes(words))).toHaveLength(1);
    for (const replica of [a, b]) {
      expect(await roll(replica)).toEqual([
        ['a', 'trusted', true],
        ['b', 'jumped', false],
      ]);
    }
    await expectUnharmed(a);

    b.error = 0;
    expect(await b.health()).toMatchObject({ status: 200 });
    await expectUnharmed(b);
    expect(b.logs.at(-1).msg).toContain('trusted again');
  });

  test('and returns does no harm on a lone replica', async () => {
    const { a, pass, expectUnharmed } = await install('a');
    a.error = FAR;
    await pass(9 * MINUTE);
    expect(a.works()).toBe(false);
    a.error = 0;
    await expectUnharmed(a);
  });

  test.each([
    [HOUR, 30 * SECOND],
    [-HOUR, 30 * SECOND],
    [FAR, 10 * MINUTE],
  ])('by %d ms on every replica is taken after %d ms', async (error, hold) => {
    const { a, b, pass, world } = await install('a', 'b');
    a.error = b.error = error;
    expect(working(a, b)).toEqual([false, false]);
    await a.engine.guard!.look();
    await b.engine.guard!.look();
    await pass(hold - 10 * SECOND);
    expect(working(a, b)).toEqual([false, false]);
    await pass(20 * SECOND);
    expect(working(a, b)).toEqual([true, true]);
    expect(a.engine.clock()).toBe(world.now + error);
    await pass(MINUTE);
    expect(await roll(a)).toEqual([
      ['a', 'trusted', true],
      ['b', 'trusted', true],
    ]);
  });

  test('on one replica after the other needs no long wait', async () => {
    const { a, b, pass } = await install('a', 'b');
    a.error = HOUR;
    await pass(MINUTE);
    b.error = HOUR;
    await pass(50 * SECOND);
    expect(working(a, b)).toEqual([true, true]);
  });

  test('on two of three outvotes the third', async () => {
    const { a, b, c, pass } = await install('a', 'b', 'c');
    a.error = b.error = HOUR;
    await pass(20 * SECOND);
    expect(working(a, b, c)).toEqual([false, false, true]);
    await pass(MINUTE);
    expect(working(a, b, c)).toEqual([true, true, false]);
    c.error = HOUR;
    await pass(10 * SECOND);
    expect(c.works()).toBe(true);
  });

  test('does not cut a quiet period short once it is taken', async () => {
    const { a, pass } = await install('a');
    await a.client.write('transit/keys/k/rotate');
    a.error = 2 * HOUR;
    await pass(MINUTE);
    const retire = { min_decryption_version: 2, quiet_period: '1h' };
    await expect(a.client.write('transit/keys/k/config', retire)).rejects.toThrow('in use until');
  });

  test('is not taken while storage refuses the heartbeats that would speak against it', async () => {
    const { a, b, pass, store, expectUnharmed } = await install('a', 'b');
    b.error = FAR;
    const commit = vi.spyOn(store, 'commit').mockRejectedValue(new StoreError('full', 'full'));
    await pass(12 * MINUTE);
    commit.mockRestore();
    expect(working(a, b)).toEqual([true, false]);
    await expectUnharmed(a);
  });

  test('does not take over while the other replica restarts, but does if that stays away', async () => {
    const { a, b, start, pass, expectUnharmed } = await install('a', 'b');
    b.error = 2 * HOUR;
    await pass(MINUTE);
    await a.kill();
    await pass(3 * MINUTE);
    const again = await start('a2');
    await pass(10 * SECOND);
    expect(working(again, b)).toEqual([true, false]);
    await expectUnharmed(again);

    await pass(10 * SECOND);
    await again.kill();
    await pass(11 * MINUTE);
    expect(b.works()).toBe(true);
  });
});

test('a machine that has slept goes on at once, with the new time', async () => {
  const { a, world, token } = await install('a');
  world.now += a.slept = 3 * DAY;
  await expect(a.client.with({ token }).read('auth/token/lookup-self')).rejects.toMatchObject({
    status: 403,
  });
  expect(a.engine.clock()).toBe(world.now);
});

describe('a replica that starts', () => {
  test.each([FAR, -FAR, 2 * MINUTE])('%d ms off never joins, until corrected', async (error) => {
    const { a, start, pass, token, expectUnharmed } = await install('a');
    const b = await start('b', error);
    await b.engine.runDueJobs();
    const early = b.client.write('transit/keys/k/rotate').catch((error) => error);
    await pass(12 * MINUTE);
    expect(await early).toMatchObject({ status: 503, message: expect.stringContaining('agreed') });
    expect(await roll(a)).toEqual([
      ['a', 'trusted', true],
      ['b', 'disagrees', false],
    ]);
    await expect(b.engine.screen.identify({ token } as any)).rejects.toMatchObject({ status: 503 });
    await expectUnharmed(a);
    b.error = 0;
    await expectUnharmed(b);
  });

  test.each([FAR, -FAR])('%d ms off and dies holds up no retirement', async (error) => {
    const { a, start, pass, world } = await install('a');
    await a.client.write('transit/keys/k/rotate');
    await (await start('b', error)).kill();
    await pass(MINUTE);
    const usage: any = await a.client.read('transit/keys/k/usage');
    expect(world.now - Date.parse(usage.unrecorded_until)).toBeGreaterThan(0);
    await pass(MINUTE);
    const beats = setInterval(() => void a.engine.presence.beatNow(), 200);
    const retire = { min_decryption_version: 2, quiet_period: '30s' };
    const { data } = await a.client
      .write('transit/keys/k/config', retire)
      .finally(() => clearInterval(beats));
    expect(data).toMatchObject({ min_decryption_version: 2 });
  });

  test('beside a replica of an earlier release is checked against it', async () => {
    const { start, pass } = await startMachines(etcd);
    await start('old', 0, { isOld: true });
    const right = await start('right');
    const wrong = await start('wrong', FAR);
    expect(working(right, wrong)).toEqual([true, false]);
    await pass(MINUTE);
    expect(await roll(right)).toEqual([
      ['old', 'unchecked', true],
      ['right', 'trusted', true],
      ['wrong', 'disagrees', false],
    ]);
  });

  test('long after a crash, or from a backup, only listens for the others first', async () => {
    const { a, start, pass, world } = await install('a');
    await a.kill();
    world.now += FAR;
    const b = await start('b');
    const early = b.health();
    expect(b.works()).toBe(false);
    await pass(20 * SECOND);
    expect(await early).toMatchObject({ status: 200 });
  });

  test('alone and before the stored time waits, and is not stuck', async () => {
    const { a, start, pass } = await install('a');
    await a.kill();
    const b = await start('b', -FAR);
    await pass(9 * MINUTE);
    expect(await b.health()).toMatchObject({ status: 503 });
    await pass(2 * MINUTE);
    expect(await b.health()).toMatchObject({ status: 200 });
  });
});

describe('of two working replicas that come to disagree', () => {
  test('the one that is ahead stops', async () => {
    const { a, b, pass } = await install('a', 'b');
    await pass(3 * MINUTE, () => void ((b.error += 5 * SECOND), b.engine.clock()));
    expect(working(a, b)).toEqual([true, false]);
  });

  test('one whose machine was frozen stops, though it is behind', async () => {
    const { a, b, pass } = await install('a', 'b');
    await b.freezeFor(5 * MINUTE);
    await pass(40 * SECOND);
    expect(working(a, b)).toEqual([true, false]);
  });

  test.each([FAR, -FAR])(
    'one that checks its clock ignores an old one %d ms off',
    async (error) => {
      const { a, start, pass } = await install('a');
      const old = await start('old', 0, { isOld: true });
      await pass(20 * SECOND);
      old.error = error;
      await pass(2 * MINUTE);
      expect(a.works()).toBe(true);
    },
  );
});

describe('an administrator', () => {
  test('ends the wait of a lone replica, for that step alone', async () => {
    const { a, pass } = await install('a');
    a.error = FAR;
    await pass(10 * SECOND);
    await a.client.write('sys/replicas/clock', { replica: 'a' });
    await pass(10 * SECOND);
    expect(a.works()).toBe(true);
    a.error = 2 * FAR;
    await pass(MINUTE);
    expect(a.works()).toBe(false);
  });

  test('overrules the majority, but only through a replica that works', async () => {
    const { a, b, c, pass, token } = await install('a', 'b', 'c');
    c.error = -HOUR;
    await pass(MINUTE);
    const confirm = ({ client }: any, replica = 'c') =>
      client.write('sys/replicas/clock', { replica });
    await expect(confirm(c)).rejects.toMatchObject({ status: 503 });
    await expect(confirm(a, 'd')).rejects.toThrow('the name of a live replica');
    await expect(confirm({ client: a.client.with({ token }) })).rejects.toThrow('denied');
    await confirm(a);
    await pass(12 * MINUTE);
    expect(working(a, b, c)).toEqual([false, false, true]);
  });
});
