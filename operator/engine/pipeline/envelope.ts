/** From a handler's result, or a failure, to Vault's answer. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiResponse, Operation } from '../../../common/api/types.js';
import { codeOf, UsageError } from '../../../common/errors.js';
import type { JsonObject } from '../../../common/json.js';
import type { Logger } from '../../../common/logger.js';
import type { Result } from '../sdk/context.js';
import { UnreadableError } from '../storage/barrier.js';
import { StoreError, type StoreFault } from '../storage/store.js';

export function envelope(
  requestId: string,
  result: Result,
  warnings: readonly string[],
  mountType: string,
): JsonObject {
  const body = {
    request_id: result.wrapInfo ? '' : requestId,
    lease_id: '',
    renewable: false,
    lease_duration: result.leaseDuration ?? 0,
    ...result.leaseInfo,
    data: result.data ?? null,
    wrap_info: result.wrapInfo ?? null,
    warnings: warnings.length > 0 ? warnings : null,
    auth: result.auth ?? null,
    mount_type: mountType,
  };
  return result.alsoAtTop ? { ...result.data, ...body } : body;
}

export function emptyAnswer(operation: Operation): ApiResponse {
  const wasLookedFor = operation === 'read' || operation === 'list';
  return wasLookedFor ? { status: 404, body: { errors: [] } } : { status: 204 };
}

/** A 503 promises that nothing was written, so a client may send the request again. */
const STORE_STATUS: Readonly<Record<StoreFault, number>> = {
  unavailable: 503,
  compacted: 503,
  uncertain: 504,
  full: 507,
};

export function asApiError(error: unknown, logger: Logger): ApiError {
  if (error instanceof ApiError) return error;
  if (error instanceof StoreError) return new ApiError(STORE_STATUS[error.fault], error.message);
  if (error instanceof UnreadableError || error instanceof UsageError) {
    logger.error({ err: error }, 'cannot read storage');
    return new ApiError(500, error.message);
  }
  // The message of an unforeseen error can quote what it failed on, which may be a secret.
  const stack = error instanceof Error ? (error.stack ?? '').replace(error.message, '') : '';
  logger.error({ code: codeOf(error), stack }, 'internal error');
  return new ApiError(500, 'internal error');
}
