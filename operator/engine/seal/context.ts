/** What the routes that need no token are given. They stand outside the request pipeline. */
import type { Logger } from '../../../common/logger.js';
import { routesFor } from '../backend/route.js';
import type { Scope } from '../system/context.js';
import type { Seal } from './seal.js';
import type { Sharing } from './shares.js';

export interface SealContext {
  readonly seal: Pick<Seal<never>, 'status' | 'addShare' | 'forgetShares'>;
  readonly initialize: (sharing: Sharing) => Promise<Initialized>;
  /** Throws a 503 while the replica is sealed. */
  readonly transact: <T>(work: (scope: Scope) => Promise<T>) => Promise<T>;
  /** Comes before each write that needs no share. Throws when there were too many. */
  readonly ration: (pgpKeys: readonly string[]) => void;
  readonly storageType: string;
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

export const sealRoute = routesFor<SealContext>();
