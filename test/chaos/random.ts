import { createHash } from 'node:crypto';
import { SEED } from './settings.js';

export type Random = ReturnType<typeof randomFor>;

/** Each name has a sequence of its own, so that one user's pace does not change another's draws. */
export function randomFor(name: string) {
  let draws = 0;
  const below = (bound: number) =>
    createHash('sha256').update(`${SEED} ${name} ${draws++}`).digest().readUInt32BE() % bound;
  return {
    below,
    pick: <T>(items: readonly T[]) => items[below(items.length)]!,
    shuffle: <T>(items: readonly T[]) =>
      items
        .map((item) => ({ item, rank: below(2 ** 32) }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
