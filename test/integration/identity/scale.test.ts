import fc from 'fast-check';
import { expect, test } from 'vitest';
import { identityEngine, mayRead } from './support.js';

test('a change of more members than a page of seats holds at once, and leaves nothing', async () => {
  const { client, login, entities, make, group, policy, identityKeys } = await identityEngine();
  await policy('reader', { 'kv/a': 'read' });
  const [stays, goes, comes] = [await login('a'), await login('b'), await login('c')];
  const crowd = await entities(1100);
  const id = await make('group', { policies: 'reader' });
  const check = async (members: string[]) => {
    for (const user of [stays, goes, comes]) {
      expect(await mayRead(user, 'kv/a')).toBe(members.includes(user.id));
    }
    expect((await group(id)).member_entity_ids).toEqual(members.toSorted());
  };
  for (const members of [
    [stays.id, goes.id, ...crowd.slice(0, 1050)],
    [stays.id, comes.id, ...crowd.slice(50)],
  ]) {
    await client.write('identity/group', { id, member_entity_ids: members });
    await check(members);
    expect((await identityKeys()).filter((key) => key.includes('/seats/'))).toHaveLength(1052);
    await check(members);
  }

  const doomed = [stays.id, goes.id, ...crowd];
  await client.write('identity/entity/batch-delete', { entity_ids: doomed.toReversed() });
  expect(await stays.isValid()).toBe(false);
  expect(await client.list('identity/entity/id')).toEqual([comes.id]);
  expect((await client.send('list', 'identity/entity/name', { limit: 1 })).status).toBe(200);
  expect((await group(id)).member_entity_ids).toEqual([comes.id]);

  // The job must leave the alias to the entity that has it now.
  const again = await login('a');
  await identityKeys();
  expect((await login('a')).id).toBe(again.id);
  await client.delete(`identity/group/id/${id}`);
  await client.write('identity/entity/batch-delete', { entity_ids: [again.id, comes.id] });
  expect(await identityKeys()).toEqual([]);
});

test('an entity in more groups than a commit can name writes among other writers', async () => {
  const { client, login, make, policy, identityKeys } = await identityEngine();
  const user = await login('web');
  for (let n = 0; n < 70; n++) {
    await policy(`p${n}`, { [`kv/${n}`]: 'create' });
    await make('group', { member_entity_ids: user.id, policies: `p${n}` });
  }
  let isDone = false;
  const others = Array.from({ length: 4 }, async (_, n) => {
    while (!isDone) await client.write(`kv/other-${n}`, { n });
  });
  const answer = await user.client.send('write', 'kv/69', { a: 1 }).finally(() => (isDone = true));
  await Promise.all(others);
  expect(answer.status).toBe(204);

  const merge = { to_entity_id: await make('entity'), from_entity_ids: user.id };
  await expect(client.write('identity/entity/merge', merge)).rejects.toThrow('can move at most');
  await client.delete(`identity/entity/id/${user.id}`);
  expect((await identityKeys()).filter((key) => /seats|memberships/.test(key))).toEqual([]);
});

const SIZE = 48;
const index = fc.nat(SIZE - 1);
const some = fc.subarray([...Array(SIZE).keys()]);
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ group: fc.nat(1), members: some }) },
  { weight: 4, arbitrary: fc.record({ from: index, to: index }) },
  { weight: 1, arbitrary: fc.record({ doomed: some }) },
  { weight: 1, arbitrary: fc.record({ settle: fc.constant(true) }) },
);

test('writes, merges and deletions leave both sides of a membership as a model does', async () => {
  const { client, entities, make, group, entity, engine } = await identityEngine();
  const play = fc.asyncProperty(fc.array(step, { minLength: 6, maxLength: 10 }), async (steps) => {
    const ids = await entities(SIZE);
    const groups = [await make('group'), await make('group')];
    const living = new Set(ids);
    const model = groups.map(() => new Set<string>());
    const forget = (id: string) => [living, ...model].forEach((set) => set.delete(id));
    const compare = async () => {
      for (const [n, id] of groups.entries()) {
        expect((await group(id)).member_entity_ids ?? []).toEqual([...model[n]!].sort());
      }
      for (const id of living) {
        const expected = groups.filter((_, n) => model[n]!.has(id));
        expect((await entity(id)).group_ids.sort()).toEqual(expected.sort());
      }
    };
    for (const next of steps) {
      if ('settle' in next) await engine.runDueJobs();
      else if ('members' in next) {
        const members = next.members.map((n) => ids[n]!).filter((id) => living.has(id));
        await client.write('identity/group', {
          id: groups[next.group],
          member_entity_ids: members,
        });
        model[next.group] = new Set(members);
      } else if ('doomed' in next) {
        const doomed = next.doomed.map((n) => ids[n]!);
        await client.write('identity/entity/batch-delete', { entity_ids: [...doomed, 'none'] });
        doomed.forEach(forget);
      } else {
        const [from, to] = [ids[next.from]!, ids[next.to]!];
        if (from === to || !living.has(from) || !living.has(to)) continue;
        await client.write('identity/entity/merge', { to_entity_id: to, from_entity_ids: from });
        for (const members of model) if (members.has(from)) members.add(to);
        forget(from);
      }
      await compare();
    }
    await engine.runDueJobs();
    await compare();
  });
  await fc.assert(play, { numRuns: 12, endOnFailure: true });
});

test.each([
  [{ name: 'n'.repeat(513) }, 'at most 512 bytes'],
  [{ name: 'a\nb' }, 'control characters'],
  [{ policies: 'response-wrapping' }, 'cannot contain response-wrapping'],
  [{ policies: 'p'.repeat(5000) }, 'the name of a policy'],
  [{ policies: Array.from({ length: 257 }, (_, n) => `p${n}`) }, 'at most 256 policies'],
  [{ metadata: Array.from({ length: 65 }, (_, n) => `k${n}=v`) }, 'at most 64 keys'],
])('input past a limit is refused, case %#', async (body, message) => {
  const { make, identityKeys } = await identityEngine();
  for (const kind of ['entity', 'group']) await expect(make(kind, body)).rejects.toThrow(message);
  expect(await identityKeys()).toEqual([]);
});
