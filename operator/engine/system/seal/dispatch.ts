/** Serves a route outside the request pipeline: no namespace, no policy, no audit. */
import { randomUUID } from 'node:crypto';
import type { ApiRequest, ApiResponse } from '../../../../common/api/types.js';
import { emptyAnswer, envelope } from '../../pipeline/envelope.js';
import type { Route } from '../../sdk/route.js';
import { findRoute, inputOf, unsupported } from '../../sdk/router.js';

/** Undefined when none of the routes has this path. */
export async function dispatch<C>(
  routes: readonly Route<C>[],
  context: C,
  { operation, path, data }: ApiRequest,
): Promise<ApiResponse | undefined> {
  const match = findRoute(routes, operation, path);
  if (!match) return undefined;
  const handler = match.route.handlers[operation];
  if (!handler) throw unsupported(match);
  const result = await handler(context, inputOf(match, data));
  if (!result) return emptyAnswer(operation);
  return {
    status: result.status ?? 200,
    body: result.body ?? envelope(randomUUID(), result, [], 'system'),
  };
}
