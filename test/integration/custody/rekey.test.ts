import { describe, expect, test } from 'vitest';
import { readSealRecord, SEAL_KEY, unlock } from '../../../operator/engine/core/seal/record.js';
import { keyFrom, parseShare } from '../../../operator/engine/core/seal/shares.js';
import { Barrier, HANDOVER_KEY, KEYRING_KEY } from '../../../operator/engine/storage/barrier.js';
import { type Change, StoreError } from '../../../operator/engine/storage/store.js';
import { publicKey } from '../../support/pgp.js';
import { tampered } from '../storage/stores.js';
import { caller, newKeySeal, openReplicaSet, rekey, type ReplicaSet, vote } from './support.js';

const NOT_THE_SHARES = 'these are not the shares of this store';

async function opens(replicaSet: ReplicaSet, shares: readonly string[]): Promise<boolean> {
  const replica = await replicaSet.replica();
  try {
    await replica.unseal(shares);
  } catch (error) {
    expect(String(error)).toContain(NOT_THE_SHARES);
    return false;
  }
  return (await replica.get('before')) === 'before';
}

async function rootKeyOf(replicaSet: ReplicaSet, shares: readonly string[]) {
  const record = await readSealRecord(replicaSet.store);
  return unlock((await keyFrom(shares.map(parseShare)))!, record!.rootKey)!;
}

test('the new shares unseal, the old ones do not, and running replicas carry on', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const second = await (await replicaSet.replica()).unseal(shares);
  const bystander = await (await replicaSet.replica()).unseal(shares);

  let current = shares;
  for (const round of ['one', 'two']) {
    const { keys } = await rekey([first, second], current);
    await bystander.put(round);
    expect([await first.get(round), await second.get(round)]).toEqual([round, round]);
    expect([await opens(replicaSet, current), await opens(replicaSet, keys)]).toEqual([
      false,
      true,
    ]);
    current = keys;
  }
  await first.root('write', 'sys/rotate');
  expect(await bystander.root('read', 'sys/key-status')).toMatchObject({ term: 4 });
  expect(replicaSet.logs.join()).not.toMatch(new RegExp(current.join('|')));
});

test('the old keys open no share, no new key and nothing that is written afterwards', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const old = new Barrier(await rootKeyOf(replicaSet, shares));
  const { entry, revision } = await replicaSet.store.get(KEYRING_KEY);
  old.load(entry!.value);
  const history: Change[] = [];
  replicaSet.store.watch({ prefix: '' }, revision + 1, (changes) => history.push(...changes));

  const { keys_base64: keys, verification_nonce } = await rekey([first], shares, {
    require_verification: true,
  });
  await vote([first], 'sys/rekey/verify', verification_nonce, keys.slice(0, 2));
  await first.put('after');
  await expect.poll(() => history.some(({ key }) => key.endsWith('after'))).toBe(true);

  const readable = history.flatMap(({ key, value }) => {
    try {
      return [{ key, text: old.open(key, value!).toString() }];
    } catch {
      return [];
    }
  });
  expect(history.some(({ key }) => key.includes('token-keys'))).toBe(true);
  expect([...new Set(readable.map(({ key }) => key))]).toEqual(['core/custody/rekey']);
  const newRootKey = (await rootKeyOf(replicaSet, keys)).toString('base64');
  for (const secret of [...shares, ...keys, newRootKey]) {
    expect(readable.map(({ text }) => text).join()).not.toContain(secret);
  }
  old.takeOver((await replicaSet.store.get(HANDOVER_KEY)).entry!.value);
  const keyring = (await replicaSet.store.get(KEYRING_KEY)).entry!.value;
  expect(() => old.load(keyring)).toThrow('damaged');
});

test('ends batch tokens, whose key an old snapshot holds, and no other token', async () => {
  const { first, shares } = await (await openReplicaSet()).initialize();
  const lookUp = async (type: string) => {
    const { auth } = await first.root('write', 'auth/token/create', {
      type,
      policies: ['default'],
    });
    return () => caller(first.engine.handle, auth.client_token)('read', 'auth/token/lookup-self');
  };
  const [batch, service] = [await lookUp('batch'), await lookUp('service')];
  await batch();
  await rekey([first], shares);
  await expect(batch()).rejects.toThrow('permission denied');
  expect((await service()).data.type).toBe('service');
});

describe('a replica that dies during a rekey leaves one set of shares working', () => {
  // Its commits: the start, the first share, staging the new shares, and the switch to them.
  test.each([1, 2, 3, 4])('after its commit %i', async (last) => {
    const replicaSet = await openReplicaSet();
    const { first: survivor, shares } = await replicaSet.initialize();
    let left = Infinity;
    const store = tampered(replicaSet.store, {
      commit: (...commit) =>
        left-- > 0
          ? replicaSet.store.commit(...commit)
          : Promise.reject(new StoreError('unavailable', 'dead')),
    });
    const dying = await (await replicaSet.replica({ store })).unseal(shares);
    left = last;
    const answer = await rekey([dying], shares).catch(() => undefined);
    await dying.engine.close();

    await survivor.put('meanwhile');
    expect(await opens(replicaSet, shares)).toBe(last < 4);
    if (last < 3) {
      await survivor.call('delete', 'sys/rekey/init');
      expect(await opens(replicaSet, (await rekey([survivor], shares)).keys)).toBe(true);
      return;
    }
    expect(answer.verification_required).toBe(last === 3);
    if (last === 3) {
      await vote([survivor], 'sys/rekey/verify', answer.verification_nonce, answer.keys.slice(1));
    }
    expect(await opens(replicaSet, answer.keys)).toBe(true);
  });
});

test('until verification ends the old shares work, and a cancel keeps them', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const { keys, verification_nonce: nonce } = await rekey([first], shares, {
    require_verification: true,
  });
  await expect(vote([first], 'sys/rekey/verify', nonce, shares)).rejects.toThrow(
    'not one of the new shares',
  );

  const latecomer = await (await replicaSet.replica()).unseal(shares);
  await expect(vote([latecomer], 'sys/rekey/verify', nonce, keys)).rejects.toThrow(
    'cannot switch to them',
  );
  await first.call('delete', 'sys/rekey/init');
  expect([await opens(replicaSet, shares), await opens(replicaSet, keys)]).toEqual([true, false]);
});

test('a replica that was unsealed during verification carries on after it', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const { keys, verification_nonce: nonce } = await rekey([first], shares, {
    require_verification: true,
  });
  const latecomer = await (await replicaSet.replica()).unseal(shares);
  await vote([latecomer, first], 'sys/rekey/verify', nonce, keys.slice(1));
  await first.put('after');
  expect(await latecomer.get('after')).toBe('after');
});

test('a replica that was handed no key seals itself, and the new shares unseal it', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const readOnly = tampered(replicaSet.store, {
    commit: () => Promise.reject(new StoreError('unavailable', 'no')),
  });
  const unknown = await (await replicaSet.replica({ store: readOnly })).unseal(shares);
  const { keys } = await rekey([first], shares);
  await expect.poll(async () => (await unknown.engine.status()).sealed).toBe(true);
  expect(await (await unknown.unseal(keys)).get('before')).toBe('before');
});

test('shares given at once to several replicas make one set of new shares', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const replicas = [
    first,
    ...(await Promise.all([1, 2].map(async () => (await replicaSet.replica()).unseal(shares)))),
  ];
  const { nonce } = await first.call('write', 'sys/rekey/init', {
    secret_shares: 1,
    secret_threshold: 1,
  });
  const answers = await Promise.all(
    replicas.map((replica, n) =>
      vote([replica], 'sys/rekey/update', nonce, [shares[n]!]).catch(() => undefined),
    ),
  );
  const complete = answers.filter((answer) => answer?.complete);
  expect(complete).toHaveLength(1);
  expect(await opens(replicaSet, complete[0].keys)).toBe(true);
});

test('old shares that were counted towards a root token count no more', async () => {
  const { first, shares } = await (await openReplicaSet()).initialize();
  const { nonce } = await first.call('write', 'sys/generate-root/attempt');
  await vote([first], 'sys/generate-root/update', nonce, [shares[0]!]);
  await rekey([first], shares);
  expect(await first.call('read', 'sys/generate-root/attempt')).toMatchObject({ started: false });
});

test('recovery shares are rekeyed, and the seal key still opens the store', async () => {
  const replicaSet = await openReplicaSet();
  const autoSeal = newKeySeal();
  const { first, shares } = await replicaSet.initialize({ autoSeal });
  const second = await replicaSet.replica({ autoSeal });
  await expect(rekey([first], shares)).rejects.toThrow('-target=recovery');
  const { keys } = await rekey([first, second], shares, {}, 'sys/rekey-recovery-key');

  await second.root('write', 'sys/seal');
  await expect(second.unseal(shares.slice(1))).rejects.toThrow(NOT_THE_SHARES);
  expect(await (await second.unseal(keys)).get('before')).toBe('before');

  const key = await publicKey();
  const pgp = { pgp_keys: [key, key, key], backup: true };
  const answer = await rekey([first], keys, pgp, 'sys/rekey-recovery-key');
  const third = await replicaSet.replica({ autoSeal });
  const { data } = await third.root('read', 'sys/rekey/recovery-key-backup');
  expect(data.keys_base64).toEqual({ [answer.pgp_fingerprints[0]]: answer.keys_base64 });
  await expect(third.call('read', 'sys/rekey/recovery-key-backup')).rejects.toThrow('denied');
});

test("a quorum from another store's seal record authorises nothing", async () => {
  const [replicaSet, other] = [await openReplicaSet(), await openReplicaSet()];
  const { first } = await replicaSet.initialize({ autoSeal: newKeySeal() });
  await other.initialize({ autoSeal: newKeySeal() });
  const { quorum } = (await readSealRecord(other.store))!;
  const value = Buffer.from(
    JSON.stringify({ ...(await readSealRecord(replicaSet.store)), quorum }),
  );
  await replicaSet.store.commit([], [{ key: SEAL_KEY, value }]);
  await first.put('later');
  await expect(first.call('write', 'sys/generate-root/attempt')).rejects.toThrow(
    'changed outside Keyturn',
  );
});

test('a PGP key that cannot be used is refused before anything is initialised', async () => {
  const { call } = await (await openReplicaSet()).replica();
  const one = { secret_shares: 1, secret_threshold: 1 };
  const refusals = [
    [{ pgp_keys: ['keybase:someone'] }, 'pgp_keys[0] is not a usable PGP public key'],
    [{ root_token_pgp_key: 'aGk=' }, 'root_token_pgp_key is not a usable'],
    [{ recovery_pgp_keys: [await publicKey()] }, 'not applicable to seal type shamir'],
  ] as const;
  for (const [keys, message] of refusals) {
    await expect(call('write', 'sys/init', { ...one, ...keys })).rejects.toThrow(message);
  }
  expect(await call('read', 'sys/init')).toEqual({ initialized: false });
});

test('callers with no token can start only so many attempts in a minute', async () => {
  let now = Date.UTC(2030, 0, 1);
  const { first } = await (await openReplicaSet()).initialize({ clock: () => now });
  const path = 'sys/generate-root/attempt';
  await expect(first.call('write', path, { pgp_key: 'a'.repeat(2 ** 20 + 1) })).rejects.toThrow(
    '1 MiB',
  );
  await expect(first.call('write', path, { pgp_key: 'a'.repeat(2 ** 20) })).rejects.toThrow(
    'not a usable',
  );
  await expect(first.call('write', path)).rejects.toMatchObject({ status: 429 });
  await expect(rekey([first], [])).rejects.toMatchObject({ status: 429 });
  now += 60_000;
  expect(await first.call('write', path)).toMatchObject({ started: true });
});
