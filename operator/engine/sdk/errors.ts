import { ApiError } from '../../../common/api/error.js';

export { badRequest } from '../../../common/api/error.js';

/** Vault words some errors as a list, often of one, and its clients match on that text. */
export function listedError(status: number, ...messages: string[]): ApiError {
  const count = messages.length === 1 ? '1 error' : `${messages.length} errors`;
  return new ApiError(status, `${count} occurred:\n\t* ${messages.join('\n\t* ')}\n\n`);
}

export function permissionDenied(): ApiError {
  return listedError(403, 'permission denied');
}
