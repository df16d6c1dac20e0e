/** Calls to the engine's `rewrap` route, in batches that stay well within its limits and ours. */
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import type { Envelope } from '../../common/api/types.js';
import { TRANSIT_MOUNT } from '../../common/names.js';
import { noteGarbage } from './memory.js';

export const MAX_BATCH_ITEMS = 1000;
export const MAX_BATCH_BYTES = 2 ** 20;
/** A call makes about so many copies of each ciphertext, on its way there and back. */
const COPIES = 4;

export interface Request {
  readonly ciphertext: string;
  readonly context?: string;
  /** The latest version may be in no backup yet, so the round names the one to move to. */
  readonly toVersion?: number;
}

export type Result = { readonly ciphertext?: string; readonly error?: string };

export const sizeOf = ({ ciphertext, context = '' }: Request): number =>
  ciphertext.length + context.length;

/** Rejects when the engine refuses or fails a whole call. Holds one batch at a time. */
export async function rewrapEach<R extends Request>(
  client: ApiClient,
  key: string,
  requests: Iterable<R>,
  onResult: (request: R, result: Result) => void,
): Promise<void> {
  for (const batch of batches(requests)) {
    const bytes = batch.reduce((sum, request) => sum + sizeOf(request), 0);
    await noteGarbage(bytes);
    // The request's JSON is garbage as soon as it is on its way.
    await Promise.all([send(client, key, batch, onResult), noteGarbage(bytes)]);
    await noteGarbage(COPIES * bytes);
  }
}

async function send<R extends Request>(
  client: ApiClient,
  key: string,
  batch: readonly R[],
  onResult: (request: R, result: Result) => void,
): Promise<void> {
  const response = await client.send('write', `${TRANSIT_MOUNT}/rewrap/${key}`, {
    batch_input: batch.map(({ ciphertext, context, toVersion }) => ({
      ciphertext,
      context,
      key_version: toVersion,
    })),
  });
  const body = response.body as Partial<Envelope<{ batch_results?: Result[] }>> | undefined;
  const results = body?.data?.batch_results;
  if (results?.length !== batch.length) throw ApiError.from(response);
  batch.forEach((request, index) => onResult(request, results[index] ?? {}));
}

/** The engine takes no batch in which only some items have a context. */
function* batches<R extends Request>(requests: Iterable<R>): Generator<R[]> {
  const withContext = { batch: [] as R[], bytes: 0 };
  const without = { batch: [] as R[], bytes: 0 };
  for (const request of requests) {
    const open = request.context ? withContext : without;
    open.bytes += sizeOf(request);
    if (open.batch.push(request) < MAX_BATCH_ITEMS && open.bytes < MAX_BATCH_BYTES) continue;
    open.bytes = 0;
    yield open.batch.splice(0);
  }
  for (const { batch } of [withContext, without]) if (batch.length > 0) yield batch;
}
