/** A pass over a MongoDB target. */
import type { Checkpoint } from '../../../common/rotation/protocol.js';
import type { MongoTarget } from '../../../common/rotation/targets.js';
import type { Job } from '../driver.js';
import { readAccess } from '../pages/access.js';
import { visitStore } from '../pages/visit.js';
import { CollectionStore } from './collection.js';
import { withoutValues } from './errors.js';
import { connectionFor } from './url.js';

export async function* visitCollection(
  job: Job<MongoTarget>,
  from: Checkpoint,
): AsyncGenerator<Checkpoint> {
  const { spec, kv } = job;
  const store = new CollectionStore(connectionFor(await readAccess(kv, spec), spec), spec);
  const pace = { batchSize: spec.batchSize, perSecond: spec.documentsPerSecond };
  try {
    yield* visitStore(job, store, pace, from);
  } catch (error) {
    throw withoutValues(error);
  }
}
