/** Tries many SQL targets in one policy, which takes no longer than trying one. */
import { expect, onTestFinished } from 'vitest';
import type { Database } from '../../../support/databases.js';
import { podFor, resource, startTestOperator, storeFor } from '../../../support/operator.js';
import { manage, NOW, sqlTarget, versionOf } from '../support.js';

export interface Case {
  /** Beside `url`: `ca`, `cert` and `key`, each of which sets the field that names it. */
  secret?: Record<string, string>;
  /** The table has the case's name unless this says otherwise. */
  sql?: object;
  /** What status says of the target. Without it, the target must be done. */
  blocks?: RegExp;
}

const FIELDS = { url: 'urlFrom', ca: 'caFrom', cert: 'clientCertFrom', key: 'clientKeyFrom' };

export async function startCases(db: Database) {
  const operator = await startTestOperator(
    storeFor(['orders']),
    resource('TransitKey', 'orders', {}),
    podFor('a'),
  );
  onTestFinished(async () => {
    await operator.close();
    expect(operator.testEngine.logs.join()).not.toMatch(/word-of-the-database|PRIVATE KEY/);
  });
  const [secret] = (await operator.encrypt('orders', ['value'])) as [string];

  async function targetOf([name, { secret: data, sql }]: [string, Case]) {
    const path = `db/${name}`;
    const stored = { url: db.url, ...data };
    await operator.store.write(`secret/data/${path}`, { data: stored });
    const from = Object.keys(stored).map((key) => [(FIELDS as any)[key], { path, key }]);
    const fields = { ...Object.fromEntries(from), ...sql };
    return sqlTarget(db.driver, name.replaceAll('-', '_'), fields, { name });
  }

  return {
    operator,
    /** A ciphertext of `value`, of version 1. */
    secret,
    /** Makes a table with that in one row. */
    async table(name: string, type = 'TEXT', options = '') {
      await db.query(`CREATE TABLE ${name} (id INT PRIMARY KEY, secret ${type}) ${options}`);
      await db.insert(name, [[1, secret]]);
    },
    async versionIn(table: string) {
      return versionOf((await db.query(`SELECT secret FROM ${table}`))[0].secret);
    },
    /** Rotates, and waits for each case's outcome. Version 1 retires only if none blocks. */
    async rotate(cases: Record<string, Case>) {
      const entries = Object.entries(cases);
      const rewrap = await Promise.all(entries.map(targetOf));
      const policy = await manage(operator, 'orders', { rewrap, retire: NOW });
      await policy.rotate();
      await operator.sidecar('a');
      const outcomes = () => {
        const { targets = [], blockedBy = [] } = policy.status();
        const messageOf = (name: string) =>
          blockedBy.find(({ target }: any) => target === name)?.message;
        return Object.fromEntries(
          targets.map(({ name, state }: any) => [name, messageOf(name) ?? state]),
        );
      };
      const expected = entries.map(([name, { blocks }]) => [
        name,
        blocks ? expect.stringMatching(blocks) : 'Done',
      ]);
      await expect.poll(outcomes, { timeout: 90_000 }).toEqual(Object.fromEntries(expected));
      if (entries.every(([, { blocks }]) => !blocks)) await policy.retired(2);
      else expect(policy.status().minDecryptionVersion).toBe(1);
      expect(JSON.stringify(policy.status())).not.toContain('word-of');
      return policy;
    },
  };
}
