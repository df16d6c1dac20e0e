/** What the routes that need no token are given. They stand outside the request pipeline. */
import type { Logger } from '../../../../common/logger.js';
import type { Scope } from '../../core/scope.js';
import type { Seal } from '../../core/seal/seal.js';
import type { Sharing } from '../../core/seal/shares.js';
import { type RouteMaker, routesFor } from '../../sdk/route.js';
import type { StorageUse } from '../../storage/capacity.js';

export interface SealContext {
  readonly seal: Pick<Seal<never>, 'status' | 'addShare' | 'forgetShares'>;
  readonly initialize: (sharing: Sharing) => Promise<Initialized>;
  /** Throws a 503 while the replica is sealed. */
  readonly transact: <T>(work: (scope: Scope) => Promise<T>) => Promise<T>;
  /** Comes before each write that needs no share. Throws when there were too many. */
  readonly rateLimit: (pgpKeys: readonly string[]) => void;
  readonly storageType: string;
  readonly storageUse: () => Promise<StorageUse | undefined>;
  readonly now: number;
  /** No audit device sees these requests, so what they change is logged. */
  readonly log: (event: string) => void;
  readonly logger: Logger;
}

export interface Initialized {
  /** Base64. Recovery shares if the engine has an auto seal. */
  readonly shares: readonly string[];
  readonly rootToken: string;
}

export const sealRoute: RouteMaker<SealContext> = (route) =>
  routesFor<SealContext>()({ ...route, access: 'public' });
