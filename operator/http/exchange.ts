/** One request and its answer, within the replica's budgets. A 429 means that nothing was done. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { readBody } from '../../common/api/server.js';
import type { ApiResponse, Transport } from '../../common/api/types.js';
import { isJsonArray, type Json } from '../../common/json.js';
import { BYTES_PER_VALUE, type LargeBodies, mayBeLarge, ORDINARY_BYTES } from './bodies.js';
import { type Load, Share } from './load.js';
import type { Slots } from './slots.js';
import { writeStream } from './streamed.js';
import { decodeRequest, hasBody, writeResponse } from './wire.js';

/** What a streamed answer holds at one time, at most. */
const STREAM_BYTES = 4 * 2 ** 20;
/** These have places of their own, so that a load balancer is answered when the rest is full. */
const HEALTH_CHECK = /^\/v1\/sys\/(health|seal-status)(\?|$)/;
export const RETRY_AFTER_SECONDS = '1';

export interface Admission {
  readonly load: Load;
  readonly slots: Slots;
  readonly large: LargeBodies;
}

/** A request keeps its place until the engine is done, even if its caller has hung up. */
export async function receive(
  { load: { budgets }, slots, large }: Admission,
  incoming: IncomingMessage,
  handle: Transport,
  connectionHasPlace: boolean,
): Promise<ApiResponse> {
  const isHealthCheck = HEALTH_CHECK.test(incoming.url ?? '');
  if (!connectionHasPlace && !isHealthCheck) throw budgets.connections.refuse();
  if (mayBeLarge(incoming)) return large.receive(incoming, handle);
  const body = hasBody(incoming) ? await readBody(incoming) : undefined;
  const request = decodeRequest(incoming, body);
  const share = new Share(budgets.body_bytes, ORDINARY_BYTES);
  share.take((body?.length ?? 0) + BYTES_PER_VALUE * countValues(request.data));
  const work = (): Promise<ApiResponse> => handle(request);
  try {
    return await (isHealthCheck ? budgets.health_checks.within(work) : slots.run(request, work));
  } finally {
    share.hold(0);
  }
}

function countValues(value: Json | undefined): number {
  if (typeof value !== 'object' || value === null) return 1;
  let count = 1;
  for (const item of isJsonArray(value) ? value : Object.values(value)) {
    count += countValues(item as Json);
  }
  return count;
}

/** Writes the answer, and counts what the client has not taken yet. */
export function reply(load: Load, outgoing: ServerResponse, response: ApiResponse): void {
  if (outgoing.destroyed) return;
  const budget = load.budgets.answer_bytes;
  const share = new Share(budget, ORDINARY_BYTES);
  if (response.status === 429 || response.status === 503) {
    outgoing.setHeader('retry-after', RETRY_AFTER_SECONDS);
  }
  if (response.stream) {
    if (!share.fits(STREAM_BYTES)) {
      reply(load, outgoing, budget.refuse().toResponse());
      return;
    }
    share.hold(STREAM_BYTES);
    void writeStream(outgoing, response.stream, load.limits.clientTimeout).then(() =>
      share.hold(0),
    );
    return;
  }
  let size = 0;
  const isRefusable = (bytes: number): boolean => {
    size = bytes;
    return !share.fits(bytes) && isRead(outgoing.req);
  };
  if (!writeResponse(outgoing, response, isRefusable)) {
    reply(load, outgoing, budget.refuse().toResponse());
    return;
  }

  if (size <= ORDINARY_BYTES) return;
  // A write has happened and cannot be refused now, so its answer has room that reads cannot fill.
  if (!share.fits(outgoing.writableLength, 2 * budget.limit)) {
    budget.refuse();
    outgoing.destroy();
    return;
  }
  // Even what the kernel took at once is kept until this turn of the event loop ends.
  share.hold(size);
  const timer = setTimeout(() => outgoing.destroy(), load.limits.clientTimeout);
  outgoing.once('close', () => {
    clearTimeout(timer);
    share.hold(0);
  });
}

function isRead({ method }: IncomingMessage): boolean {
  return method === 'GET' || method === 'LIST' || method === 'HEAD';
}

/** For a request outside the API, whose body another handler reads and answers. */
export function meter(load: Load, incoming: IncomingMessage, outgoing: ServerResponse): void {
  outgoing.setTimeout(load.limits.clientTimeout);
  const budget = load.budgets.webhook_bytes;
  const share = new Share(budget, ORDINARY_BYTES);
  let size = 0;
  const count = (chunk: Buffer): void => {
    // That handler keeps each chunk as an object, however small.
    size += chunk.length + 2 * BYTES_PER_VALUE;
    if (share.fits(size)) {
      share.hold(size);
      return;
    }
    budget.refuse();
    outgoing.destroy();
  };
  // Unlike `on`, this does not start the body flowing.
  incoming.prependListener('data', count);
  outgoing.once('close', () => {
    incoming.off('data', count);
    share.hold(0);
  });
}
