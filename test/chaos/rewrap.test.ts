/** Whether a policy retires or blocks, every ciphertext that the app would read still decrypts. */
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { manage } from '../integration/rotation/support.js';
import { type Database, startDatabase } from '../support/databases.js';
import type { Form } from '../support/forms.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../support/operator.js';
import { randomFor } from './random.js';
import { filesApp, type Part, PARTS, tableApp } from './rewrap/apps.js';
import { describe, OUTLINE_COUNT, type Scenario, scenarioFor } from './rewrap/scenario.js';
import { LENGTH, SEED, TIMEOUT } from './settings.js';

/** So many scenarios share an operator and a sidecar. */
const AT_ONCE = 16;
const QUIET_SECONDS = 3;
const WRITES = 4;
/** These pass by themselves. */
const WAITS = ['NoReport', 'QuietPeriod', 'OldValuesWritten'];

let database: Database;
beforeAll(async () => {
  database = await startDatabase('postgres');
});
afterAll(() => database.stop());

/** Fills the scenario's place, and gives the means to rotate under its app, and to check it. */
async function prepare(operator: TestOperator, scenario: Scenario) {
  const { name, place, writer, mistake, version } = scenario;
  const { below, pick } = randomFor(`records of ${name}`);
  const app =
    place === 'files' ? filesApp(scenario, operator.data('a')) : await tableApp(scenario, database);
  onTestFinished(app.close);
  const records: { part: Part; form: Form; plaintext: string }[] = [];
  const add = async (part: Part, form: Form) => {
    const plaintext = `${records.length}`.padEnd(1 + below(60), '.');
    const [ciphertext] = await operator.encrypt(name, [plaintext]);
    await app.add(part, records.length, form.store(ciphertext!));
    records.push({ part, form, plaintext });
  };
  const check = async (part: Part) => {
    const stored = await app.read(part);
    const own = [...records.entries()].filter(([, record]) => record.part === part);
    const ciphertexts = own.map(([id, { form }]) => form.load(stored.get(id)!));
    expect(await operator.decrypt(name, ciphertexts)).toEqual(
      own.map(([, each]) => each.plaintext),
    );
  };
  const write = async (part: Part) => {
    if (writer === 'read and save') await app.resave(part);
    else if (writer !== 'none') await add(part, pick(scenario.parts[part]));
  };

  for (let latest = 1; latest < version; latest++) {
    await operator.store.write(`transit/keys/${name}/rotate`);
  }
  for (const part of PARTS) for (const form of scenario.parts[part]) await add(part, form);

  async function rotate() {
    const retire = { keepVersions: 1, quietPeriod: `${QUIET_SECONDS}s` };
    const policy = await manage(operator, name, { rewrap: [app.target] });
    const hasRetired = () => policy.status().minDecryptionVersion > version;
    const isBlocked = () =>
      policy.status().blockedBy?.some(({ reason }: any) => !WAITS.includes(reason)) === true;
    // Nothing but its use protects a place that no target names.
    const reading = setInterval(() => {
      if (mistake === 'place left out') check('second').catch(() => undefined);
    }, 200);
    onTestFinished(() => clearInterval(reading));
    await policy.rotate();
    policy.edit({ retire });
    for (let count = 0; count < WRITES; count++) {
      await write(PARTS[count % 2]!);
      await setTimeout(below(400));
    }
    const hasEnded = () => hasRetired() || (!scenario.mustRetire && isBlocked());
    await expect
      .poll(() => hasEnded() || policy.status(), { message: describe(scenario) })
      .toBe(true);
    // A block that is going to give way wrongly has its time to do so.
    if (!hasRetired()) await setTimeout((QUIET_SECONDS + 2) * 1000);
    for (const part of PARTS) await write(part);
    return hasRetired();
  }
  return { scenario, rotate, check };
}

const scenarios = Array.from({ length: OUTLINE_COUNT * LENGTH }, (_, index) => scenarioFor(index));
const groups = Array.from({ length: Math.ceil(scenarios.length / AT_ONCE) }, (_, at) => ({
  group: scenarios.slice(at * AT_ONCE, (at + 1) * AT_ONCE),
}));

test.each(groups)(
  `no rotation strands or damages a ciphertext (seed ${SEED}, group %#)`,
  async ({ group }) => {
    const names = group.map(({ name }) => name);
    const keys = names.map((name) => resource('TransitKey', name, {}));
    const operator = await startTestOperator(storeFor(names), ...keys, podFor('a'));
    onTestFinished(operator.close);
    await operator.store.write('secret/data/db/postgres', { data: { url: database.url } });
    const runs = await Promise.all(group.map((scenario) => prepare(operator, scenario)));
    const sidecar = await operator.sidecar('a');
    const retired = await Promise.all(runs.map(({ rotate }) => rotate()));
    await sidecar.close();

    for (const [at, { scenario, check }] of runs.entries()) {
      const outcome = `${retired[at] ? 'retired' : 'blocked'}: ${describe(scenario)}`;
      for (const part of PARTS)
        expect.soft(await check(part).catch(String), outcome).toBeUndefined();
    }
  },
  TIMEOUT,
);

test('the scenarios hold set-ups that must retire, and set-ups that need not', () => {
  for (const place of ['files', 'table']) {
    const own = scenarios.filter((scenario) => scenario.place === place);
    expect(new Set(own.map(({ mustRetire }) => mustRetire)).size).toBe(2);
  }
});
