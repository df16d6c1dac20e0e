/** Keys are text, ordered by their UTF-8 bytes. JavaScript's own order differs above U+FFFF. */

/** The keys that start with `prefix`, narrowed by whole keys. */
export interface KeyRange {
  readonly prefix: string;
  /** Inclusive. */
  readonly from?: string;
  /** Exclusive. */
  readonly before?: string;
}

/** Within what the embedded store can hold. */
export const MAX_KEY_BYTES = 4000;

export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** The first key that sorts after this one. */
export function keyAfter(key: string): string {
  return `${key}\0`;
}

export function only(key: string): KeyRange {
  return { prefix: key, before: keyAfter(key) };
}

export function inRange({ prefix, from, before }: KeyRange, key: string): boolean {
  return (
    key.startsWith(prefix) &&
    (from === undefined || compareKeys(key, from) >= 0) &&
    (before === undefined || compareKeys(key, before) < 0)
  );
}

/** The range as bytes, from `start` up to but not including `end`, with `base` before each key. */
export function boundsOf(range: KeyRange, base: string): { start: Buffer; end: Buffer } {
  let start = Buffer.from(base + range.prefix);
  // No UTF-8 text holds this byte.
  let end = Buffer.concat([start, Buffer.of(0xff)]);
  if (range.from !== undefined) {
    const from = Buffer.from(base + range.from);
    if (from.compare(start) > 0) start = from;
  }
  if (range.before !== undefined) {
    const before = Buffer.from(base + range.before);
    if (before.compare(end) < 0) end = before;
  }
  return { start, end: end.compare(start) < 0 ? start : end };
}

/** Lays `overlay` over sorted `items`. An undefined value there removes the key. */
export function overlaid<T extends { readonly key: string }>(
  items: readonly T[],
  overlay: ReadonlyMap<string, T | undefined>,
  limit: number,
): T[] {
  if (overlay.size === 0) return items.slice(0, limit);
  const added = [...overlay.values()].filter((item) => item !== undefined);
  return [...items.filter((item) => !overlay.has(item.key)), ...added]
    .sort((a, b) => compareKeys(a.key, b.key))
    .slice(0, limit);
}
