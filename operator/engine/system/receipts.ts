/**
 * A change that carries a sequence leaves a receipt in its own commit. Each copy of the request reads
 * that record first, so of two that race on different replicas, one commits and one finds the receipt.
 */
import { ApiError } from '../../../common/api/error.js';
import type { Sequence } from '../../../common/api/types.js';
import { parseJson, stringifyJson } from '../../../common/json.js';
import { cubbyholes, receiptsOf } from '../core/tokens/cubbyhole.js';
import type { Call, Handle, Hook } from '../pipeline/services.js';
import type { Result } from '../sdk/context.js';
import { badRequest } from '../sdk/errors.js';

/** This is a stored format. */
type Receipt = {
  readonly number: number;
  readonly request: string;
  readonly result: Pick<Result, 'status' | 'data' | 'body'> | null;
};

export const receipts: Hook = {
  around: (call, handle) =>
    call.request.sequence ? atMostOnce(call, call.request.sequence, handle) : handle(),
};

async function atMostOnce(
  { request: { operation, wrapTtl }, scope, token, context }: Call,
  sequence: Sequence,
  handle: Handle,
): Promise<Result | undefined> {
  // Other answers can hold secrets that must not be stored, such as a certificate's private key.
  const isKvChange = context.mount.type === 'kv' && operation !== 'read' && operation !== 'list';
  if (!isKvChange || token?.type !== 'service' || wrapTtl) {
    throw badRequest('X-Keyturn-Sequence needs a service token and an unwrapped change to KV');
  }
  const { storage, folder } = receiptsOf(scope.root, token);
  const name = `${folder}${sequence.lane}`;
  const request = `${operation} ${context.mount.id}/${context.path}`;
  const stored = await storage.get(cubbyholes, name);
  const last = stored && (parseJson(stored.json) as Receipt);
  if (last?.number === sequence.number && last.request === request) return last.result ?? undefined;
  if (last && last.number >= sequence.number) {
    throw new ApiError(409, 'another change has used this X-Keyturn-Sequence, or a later one');
  }

  const result = await handle();
  const kept = result ? { status: result.status, data: result.data, body: result.body } : null;
  const receipt: Receipt = { number: sequence.number, request, result: kept };
  storage.put(cubbyholes, name, { json: stringifyJson(receipt) });
  return result;
}
