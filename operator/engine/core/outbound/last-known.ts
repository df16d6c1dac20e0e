import { setTimeout } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { MINUTE, SECOND } from '../../../../common/duration.js';

/**
 * Asks for the API server's URLs at most once a minute. While it is down or slow, its last answer
 * stands, so that its outage is not the stores' too. Rejects until it has answered once.
 */
export function lastKnown(ask: () => Promise<string[]>, ttl = MINUTE): () => Promise<string[]> {
  const cache = new LRUCache<'urls', string[]>({ max: 1, ttl, fetchMethod: ask });
  let known: string[] | undefined;
  return async () => {
    const fresh = cache.forceFetch('urls').then((urls) => (known = urls));
    if (!known) return fresh;
    await Promise.race([fresh.catch(() => undefined), setTimeout(2 * SECOND, 0, { ref: false })]);
    return known;
  };
}
