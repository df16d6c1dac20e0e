/** Fills a month's log directly, which takes a fraction of the time that as many logins would. */
import { createHash } from 'node:crypto';
import type { Engine } from '../../../operator/engine/engine.js';
import type { Database } from '../../../operator/engine/storage/database.js';
import type { Storage } from '../../../operator/engine/storage/table.js';
import { View } from '../../../operator/engine/storage/view.js';
import { monthOf, NEVER } from '../../../operator/engine/system/activity/months.js';
import {
  states,
  sightings,
  sizes,
  tallies,
} from '../../../operator/engine/system/activity/records.js';

const databaseOf = (engine: Engine): Database => (engine as any).unsealed().services.database;

export const inStorage = (engine: Engine, work: (root: Storage) => void) =>
  databaseOf(engine).transact(async (transaction) => work(new View(transaction)));

/** `plan` has the number of entities for each namespace id. They are named `client-0` and so on. */
export async function seedMonth(engine: Engine, at: number, plan: Record<string, number>) {
  const mount = { id: 'token', type: 'token', accessor: 'auth_token_0' };
  const puts: ((root: Storage) => void)[] = [];
  let serial = 0;
  for (const [id, size] of Object.entries(plan)) {
    const namespace = { id, path: id === 'root' ? '' : `${id}/` };
    const tally = { namespace, mount, counts: { entity: { [NEVER]: size } } };
    puts.push((root) => root.put(tallies, `1/${id}/token`, tally));
    for (let left = size; left > 0; left--) {
      const client = `client-${serial++}`;
      const name = `1/${id}/${createHash('md5').update(client).digest('hex')}`;
      const details = { entityName: client, entityMetadata: { note: 'x'.repeat(200) } };
      const sighting = { id: client, mountId: 'token', at, previous: NEVER, ...details };
      puts.push((root) => root.put(sightings, name, { ...sighting, type: 'entity' }));
    }
  }
  const logs = [{ id: 1, month: monthOf(at) }];
  puts.push((root) => {
    root.put(sizes, '1', serial);
    root.put(states, '', { enabled: 'default', retentionMonths: 48, logs, nextLogId: 2 });
  });
  const write = async () => {
    while (puts.length > 0) {
      const some = puts.splice(-120);
      await inStorage(engine, (root) => some.forEach((put) => put(root)));
    }
  };
  await Promise.all([write(), write()]);
}
