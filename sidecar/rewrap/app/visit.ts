/** A pass over an app target: the app lists its ciphertexts, and takes back their replacements. */
import { type Checkpoint, NOTHING } from '../../../common/rotation/protocol.js';
import type { AppTarget, SecretKey } from '../../../common/rotation/targets.js';
import type { KvReader } from '../../kv.js';
import type { Job } from '../driver.js';
import { nameOf, readSecret } from '../pages/access.js';
import { visitStore } from '../pages/visit.js';
import { AppClient } from './client.js';
import { checkFirstItems } from './paging.js';
import { AppStore } from './store.js';

export async function* visitApp(job: Job<AppTarget>, from: Checkpoint): AsyncGenerator<Checkpoint> {
  const { spec, kv, signal } = job;
  const client = new AppClient(spec, spec.tokenFrom && (await readToken(kv, spec.tokenFrom)));
  const close = (): void => client.close();
  signal.addEventListener('abort', close);
  try {
    signal.throwIfAborted();
    await checkFirstItems(client);
    const store = new AppStore(client, spec);
    const resumes = from.cursor !== undefined && (await store.canResume(from.cursor));
    yield* visitStore(job, store, spec, resumes ? from : { tally: NOTHING });
  } finally {
    signal.removeEventListener('abort', close);
    close();
  }
}

async function readToken(kv: KvReader, from: SecretKey): Promise<string> {
  const token = await readSecret(kv, from);
  if (/^[!-~]+$/.test(token)) return token;
  throw new Error(`${nameOf(from)} is no bearer token: it must be printable ASCII, with no spaces`);
}
