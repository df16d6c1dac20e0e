import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cache } from '../../../operator/engine/storage/cache.js';
import type { Entry } from '../../../operator/engine/storage/store.js';

test('never holds a stale value, whatever is evicted and however late a read returns', () => {
  const key = fc.constantFrom('a', 'b', 'c', 'd', 'e');
  const step = fc.record({
    action: fc.constantFrom('put', 'put a giant', 'delete', 'fill', 'fill', 'reset'),
    key,
    lag: fc.nat(6),
  });
  fc.assert(
    fc.property(fc.array(step, { minLength: 20, maxLength: 80 }), (steps) => {
      // Room for two entries.
      const cache = new Cache(700);
      const history = [new Map<string, Entry | undefined>()];
      for (const { action, key, lag } of steps) {
        const now = history.length - 1;
        if (action === 'reset') {
          cache.reset(now);
        } else if (action === 'fill') {
          const snapshot = Math.max(now - lag, 0);
          const entry = history[snapshot]!.get(key);
          expect(cache.fill(key, entry, snapshot).value).toEqual(entry?.value);
        } else {
          const revision = now + 1;
          const value = Buffer.from(`${revision}`.padEnd(action === 'put' ? 1 : 1000));
          const entry = action === 'delete' ? undefined : { key, value, revision };
          history.push(new Map(history[now]).set(key, entry));
          cache.apply({ key, value: entry?.value, revision });
        }
        const isStale = (name: string) => {
          const cached = cache.get(name);
          const states = cached ? history.slice(cached.since) : [];
          return states.some((state) => cached!.revision !== (state.get(name)?.revision ?? 0));
        };
        expect([...'abcde'].some(isStale)).toBe(false);
      }
    }),
    { seed: 1, numRuns: 500 },
  );
});
