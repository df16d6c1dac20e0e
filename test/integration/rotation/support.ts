import { expect } from 'vitest';
import { resource, type TestOperator } from '../../support/operator.js';

export const podSelector = { matchLabels: { app: 'app' } };
export const NOW = { keepVersions: 1, quietPeriod: '0s' };

export const policyFor = (name: string, spec: object, trigger = '') =>
  resource(
    'RotationPolicy',
    name,
    { targetRef: { kind: 'TransitKey', name }, ...spec },
    trigger ? { 'keyturn.dev/rotate': trigger } : {},
  );

export const sqlTarget = (driver: string, table: string, sql = {}, fields = {}) => ({
  name: 'table',
  podSelector,
  sql: {
    ...{ driver, urlFrom: { path: `db/${driver}`, key: 'url' } },
    ...{ table, primaryKey: ['id'], columns: ['secret'], ...sql },
  },
  ...fields,
});

export const fileTarget = (paths = ['/data/**'], fields = {}) => ({
  ...{ name: 'files', podSelector, files: { paths, writeMode: 'InPlace' } },
  ...fields,
});

/** Applies a policy for the key of the same name, and gives the means to drive it. */
export async function manage(operator: TestOperator, name: string, initial: object) {
  let spec = initial;
  let rotations = 0;
  const apply = () => operator.apply(policyFor(name, spec, rotations ? String(rotations) : ''));
  const status = () => operator.status('RotationPolicy', name);
  const reaches = (expected: object) =>
    expect.poll(status, { timeout: 90_000 }).toMatchObject(expected);
  apply();
  await operator.ready('RotationPolicy', name);
  return {
    status,
    reaches,
    edit(changes: object) {
      spec = { ...spec, ...changes };
      apply();
    },
    async rotate() {
      rotations++;
      apply();
      await reaches({ observedTrigger: String(rotations) });
    },
    retired: (floor: number) => reaches({ phase: 'Idle', minDecryptionVersion: floor }),
    /** Gives the message, having seen that the key still decrypts its first version. */
    async blocked(reason: string): Promise<string> {
      const find = () => status().blockedBy?.find((blocker) => blocker.reason === reason);
      await expect.poll(() => find() ?? status(), { timeout: 90_000 }).toMatchObject({ reason });
      const { message } = find();
      expect(await operator.store.read(`transit/keys/${name}`)).toMatchObject({
        min_decryption_version: 1,
      });
      return message;
    },
  };
}

export const versionOf = (ciphertext: unknown) =>
  Number(/vault:v(\d+):/.exec(String(ciphertext))?.[1]);
