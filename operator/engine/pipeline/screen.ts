/** Tells whose a large request is before its body is read, so that a stranger's costs little. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiRequest } from '../../../common/api/types.js';
import { scopeOf } from '../core/scope.js';
import type { Namespace } from '../sdk/context.js';
import type { Transaction } from '../storage/transaction.js';
import { audited } from './audited.js';
import { targetOf } from './authorize.js';
import type { Services } from './services.js';

/** It grants nothing: a request that passes is judged by the pipeline as any other. */
export class Screen {
  /** `unsealed` gives undefined while the replica is sealed. */
  constructor(private readonly unsealed: () => Services | undefined) {}

  /** The namespace of the request's token. Undefined when it has no valid one. */
  async identify({ token, remoteAddress }: ApiRequest): Promise<Namespace | undefined> {
    const services = this.unsealed();
    if (!token || !services) return undefined;
    const { database, callers, clock } = services;
    const find = async (transaction: Transaction): Promise<Namespace | undefined> =>
      (await callers.find(scopeOf(transaction, clock()), token, remoteAddress))?.namespace;
    // A stale yes costs one parse, so only a no waits at the fence.
    return (await find(database.begin()).catch(() => undefined)) ?? database.transact(find);
  }

  /** Rejects with the refusal of a stranger's request, which is audited without its body. */
  async refuse(request: ApiRequest): Promise<never> {
    const services = this.unsealed();
    if (!services) throw new ApiError(503, 'Vault is sealed');
    const { database, replica, clock } = services;
    return audited<never>(services, request, (trail) =>
      database.transact(async (transaction) => {
        const scope = scopeOf(transaction, clock());
        await trail.attend(scope);
        const target = await targetOf(scope.root, replica, request);
        trail.facts.target = target;
        if (target.match?.route.access !== 'public') throw new ApiError(403, 'permission denied');
        throw new ApiError(413, 'the body is too large for a request that has no valid token');
      }),
    );
  }
}
