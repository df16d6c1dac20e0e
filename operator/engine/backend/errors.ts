import { ApiError } from '../../../common/api/error.js';

export function badRequest(message: string): ApiError {
  return new ApiError(400, message);
}

/** Vault words some errors as a list of one, and its clients match on that text. */
export function listedError(status: number, message: string): ApiError {
  return new ApiError(status, `1 error occurred:\n\t* ${message}\n\n`);
}

export function permissionDenied(): ApiError {
  return listedError(403, 'permission denied');
}
