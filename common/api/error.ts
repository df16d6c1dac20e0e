import { isJsonArray } from '../json.js';
import type { ApiResponse } from './types.js';

/** A refusal by the engine. The message is shown to the caller, so it never holds a secret. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }

  static from(response: ApiResponse): ApiError {
    // Vault words some errors as a list of one, which is of no use in a log line or a status.
    const message = errorsOf(response)
      .map((error) => error.replace(/^1 error occurred:\s+\* /, '').trim())
      .join('; ');
    return new ApiError(response.status, message || `the engine answered ${response.status}`);
  }

  toResponse(): ApiResponse {
    return { status: this.status, body: { errors: this.message ? [this.message] : [] } };
  }
}

export function badRequest(message: string): ApiError {
  return new ApiError(400, message);
}

/** For work that was dropped. Only metrics and the audit log see it, under nginx's status for that. */
export function callerHungUp(): ApiError {
  return new ApiError(499, 'the caller hung up');
}

export function errorsOf(response: ApiResponse): string[] {
  const errors = response.body?.errors;
  return isJsonArray(errors) ? errors.filter((error) => typeof error === 'string') : [];
}
