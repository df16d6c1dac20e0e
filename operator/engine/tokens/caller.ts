import { permissionDenied } from '../backend/errors.js';
import type { SystemContext } from '../system/context.js';
import type { Token } from './token.js';

/** The token of a request to a route that is not public. */
export function callerOf(context: SystemContext): Token {
  if (!context.caller) throw permissionDenied();
  return context.caller;
}
