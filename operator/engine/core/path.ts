/** A path is checked once, and then the policy and the handler see the same text. */
import { ApiError } from '../../../common/api/error.js';
import { badRequest } from '../sdk/errors.js';

export const MAX_PATH_BYTES = 2048;

export function checkPath(path: string): void {
  if (path.length > MAX_PATH_BYTES / 3 && Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new ApiError(414, `a path can be at most ${MAX_PATH_BYTES} bytes long`);
  }
  if (/(^|\/)\.{0,2}\/|(^|\/)\.{1,2}$/.test(path)) {
    throw badRequest('a path cannot have an empty segment, or one that is . or ..');
  }
  if (/[\p{Control}\p{Surrogate}]/u.test(path)) {
    throw badRequest('a path cannot hold control characters');
  }
}
