import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startClients } from './history/clients.js';
import { type Cluster, startCluster } from './history/cluster.js';
import { cutOffReplica, FAULTS, loseReply } from './history/faults.js';
import { type Answer, check, History } from './history/history.js';
import { key, secret, type Subject, token } from './history/subjects.js';
import { randomFor } from './random.js';
import { LENGTH, SEED, TIMEOUT } from './settings.js';
import { until } from './until.js';

let cluster: Cluster;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(() => cluster.stop());

/** Every fault once in each round. In every second round they come in pairs. */
function schedule() {
  const random = randomFor('faults');
  return Array.from({ length: LENGTH }).flatMap((_, round) => {
    const plans = random.shuffle(Object.keys(FAULTS)).map((name) => ({
      name,
      target: random.below(3),
      time: 500 + random.below(round ? 8000 : 2000),
    }));
    const groups = [];
    while (plans.length > 0) groups.push(plans.splice(0, 1 + (round % 2)));
    return groups;
  });
}

test(`the history under faults is linearizable (seed ${SEED})`, { timeout: TIMEOUT }, async () => {
  const history = new History(cluster);
  const clients = startClients(history);
  onTestFinished(() => clients.stop());
  const struck: Record<string, number> = {};
  await clients.progress();
  for (const group of schedule()) {
    await Promise.all(
      group.map(async ({ name, target, time }) => {
        await FAULTS[name]!({ cluster, target, hold: () => setTimeout(time) });
        struck[name] = (struck[name] ?? 0) + 1;
      }),
    )
      .then(() => clients.progress())
      .catch((cause) => {
        const log = cluster.logs().slice(-3000);
        throw new Error(`stuck at ${JSON.stringify(group)}\n${log}`, { cause });
      });
  }

  const outcomes = () =>
    new Set(
      history.operations.flatMap(({ object, request, answer }) =>
        answer ? `${object.split('-')[0]} ${request.kind}${answer.refused ? ' refused' : ''}` : [],
      ),
    );
  const expected = [
    ...['secret read', 'secret write', 'secret cas', 'secret cas refused'],
    ...['key rotate', 'key retire', 'key encrypt', 'key decrypt', 'key decrypt refused'],
    ...['token create', 'token use', 'token use refused', 'token read', 'token revoke'],
  ];
  await expect.poll(() => [...outcomes()]).toEqual(expect.arrayContaining(expected));
  await clients.stop();
  await clients.readEverything();

  const { checked, illegal, folder } = await check(history.operations);
  const unknown = history.operations.filter(({ answer }) => !answer).length;
  console.log(
    `seed ${SEED}: checked ${checked} operations, ${unknown} of them with an unknown outcome, ` +
      `under ${LENGTH * Object.keys(FAULTS).length} faults; ${history.turnedAway} were turned away`,
  );
  expect(illegal, `the history and drawings of it are in ${folder}`).toEqual([]);
  expect(history.surprises).toEqual([]);
  expect(checked).toBe(history.operations.length);
  expect(struck).toEqual(Object.fromEntries(Object.keys(FAULTS).map((name) => [name, LENGTH])));
  expect(cluster.logs()).toContain('lost the change feed');
  expect(cluster.logs()).not.toContain('internal error');
});

const BROKEN = 2;

/** Replaces one replica by one with a defect, and gives a way to act step by step. */
async function sabotage(defect: string) {
  const replica = cluster.replicas[BROKEN]!;
  await replica.kill();
  await replica.start(['--import', new URL(`history/${defect}.js`, import.meta.url).href]);
  const history = new History(cluster);
  const random = randomFor(defect);
  const answered = (subject: Subject, at: number, step: Subject['steps'][string]) =>
    until('a step is answered', async () => {
      const answer = await history.perform(subject.name, at, step(random));
      return answer === 'unknown' ? undefined : (answer as Answer | undefined);
    });
  return {
    act: (subject: Subject, kind: string, at: number) =>
      answered(subject, at, subject.steps[kind]!),
    async make(subject: Subject) {
      for (const step of subject.setUp) await answered(subject, 0, step);
      return subject;
    },
    illegal: async () => (await check(history.operations, { expectIllegal: true })).illegal,
  };
}

test('without the fence, the check finds a stale read, an old key and a revoked token', async () => {
  const { act, make, illegal } = await sabotage('no-fence');
  const cases = [
    { subject: await make(secret()), change: 'write', look: 'read' },
    { subject: await make(key()), change: 'rotate', look: 'encrypt' },
    { subject: await make(token(0)), change: 'revoke', look: 'read' },
  ];
  // A write that reads what the replica lacks runs again, so this one makes it catch up.
  const marker = secret();
  await act(marker, 'write', 0);
  await act(marker, 'write', BROKEN);
  for (const { subject, look } of cases) await act(subject, look, BROKEN);
  expect(await illegal()).toEqual([]);

  await cutOffReplica({
    cluster,
    target: BROKEN,
    async hold() {
      for (const { subject, change, look } of cases) {
        await act(subject, change, 0);
        await act(subject, look, BROKEN);
      }
    },
  });
  expect(await illegal()).toEqual(cases.map(({ subject }) => subject.name).sort());
});

test('when a commit with no answer is sent again, the check finds a write applied twice', async () => {
  const { act, illegal } = await sabotage('resend');
  // A background job's commit may be the one whose reply is lost.
  await until('the check fails', async () => {
    const subject = secret();
    const applied = () =>
      until('it is applied', async () => (await act(subject, 'read', 0)).version);
    const lost = loseReply({ cluster, target: BROKEN }, applied);
    await Promise.all([lost, setTimeout(50).then(() => act(subject, 'write', BROKEN))]);
    return (await illegal()).includes(subject.name);
  });
});
