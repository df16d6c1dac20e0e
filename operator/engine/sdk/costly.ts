/** Work that takes a thread for milliseconds or seconds. Stores take turns at it. */
import type { KeyObject } from 'node:crypto';
import { callerHungUp } from '../../../common/api/error.js';
import { generateKey, type KeyKind } from '../../../common/x509/keys.js';
import type { MountContext, RequestContext } from './context.js';
import { FairQueue, storeOf, STRANGERS } from './fair-queue.js';

/** The context of a request or of a job. */
export type Requester = Pick<MountContext, 'namespace'> &
  Partial<Pick<RequestContext, 'caller' | 'remoteAddress' | 'http'>>;

/**
 * Anyone can call a store's public routes, so those calls do not spend the store's turns. Together
 * they have the share of one team, within which stores and then addresses take turns.
 */
function sourceOf({ namespace, caller, remoteAddress }: Requester): string[] {
  const store = storeOf(namespace);
  if (!caller && remoteAddress !== undefined) return [STRANGERS, ...store, remoteAddress];
  return [...store, caller?.accessor ?? ''];
}

/** Rejects with a 429 when too many wait, and starts no work for a caller that has hung up. */
export function inTurn<T>(
  queue: FairQueue,
  requester: Requester,
  work: () => Promise<T>,
): Promise<T> {
  return queue.run(sourceOf(requester), () =>
    requester.http?.hasHungUp?.() ? Promise.reject(callerHungUp()) : work(),
  );
}

/** One at a time: each holds a thread of Node's small pool for seconds, and storage needs one too. */
const rsaSearches = new FairQueue(1, 256, 'RSA keys wait to be made');
/** Enough to keep the threads busy. Each takes milliseconds, so none is refused. */
const rsaOperations = new FairQueue(16, Infinity, 'RSA operations wait');

export function newKey(requester: Requester, kind: KeyKind): Promise<KeyObject> {
  const generate = (): Promise<KeyObject> => generateKey(kind);
  return kind.type === 'rsa' ? inTurn(rsaSearches, requester, generate) : generate();
}

/** For one use of a private RSA key. `work` must not wait for storage, or for another turn. */
export function withRsa<T>(requester: Requester, work: () => Promise<T>): Promise<T> {
  return inTurn(rsaOperations, requester, work);
}
