/** The path of a rule: what it matches, and which of two wins. */

export interface Pattern {
  /** Without its final `*`. */
  readonly text: string;
  /** Null stands for `+`: any one segment. */
  readonly segments: readonly (string | null)[];
  /** It ended in `*`, so its last segment is only a start. */
  readonly isPrefix: boolean;
  readonly pluses: number;
  /** The text before the first wildcard. */
  readonly head: string;
}

/**
 * `fill` turns a segment into its final text. It runs after the wildcards were found, so nothing
 * that it puts in can be one.
 */
export function patternOf(path: string, fill = (segment: string): string => segment): Pattern {
  const isPrefix = path.endsWith('*');
  const segments = (isPrefix ? path.slice(0, -1) : path)
    .split('/')
    .map((segment) => (segment === '+' ? null : fill(segment)));
  const text = segments.map((segment) => segment ?? '+').join('/');
  const pluses = segments.filter((segment) => segment === null).length;
  const head = pluses === 0 ? text : [...segments.slice(0, segments.indexOf(null)), ''].join('/');
  return { text, segments, isPrefix, pluses, head };
}

export function isExact(pattern: Pattern): boolean {
  return !pattern.isPrefix && pattern.pluses === 0;
}

export function matches(pattern: Pattern, path: string): boolean {
  if (!path.startsWith(pattern.head)) return false;
  if (pattern.pluses === 0) return pattern.isPrefix || path.length === pattern.head.length;
  const parts = path.split('/');
  const { length } = pattern.segments;
  return (
    (pattern.isPrefix ? parts.length >= length : parts.length === length) && agree(pattern, parts)
  );
}

/** Whether it matches some path that starts with `folder`, which is empty or ends in a slash. */
export function reachesInto(pattern: Pattern, folder: string): boolean {
  const parts = folder.split('/').slice(0, -1);
  return (pattern.isPrefix || pattern.segments.length > parts.length) && agree(pattern, parts);
}

/** Compares as many segments as both have. */
function agree({ segments, isPrefix }: Pattern, parts: readonly string[]): boolean {
  return segments.every((segment, index) => {
    const part = parts[index];
    if (segment === null || part === undefined) return true;
    return isPrefix && index === segments.length - 1 ? part.startsWith(segment) : part === segment;
  });
}

/** Of two patterns that match one path: above zero when `a` wins, zero when they are the same. */
export function comparePriority(a: Pattern, b: Pattern): number {
  return (
    Number(isExact(a)) - Number(isExact(b)) ||
    a.head.length - b.head.length ||
    Number(b.isPrefix) - Number(a.isPrefix) ||
    b.pluses - a.pluses ||
    Buffer.byteLength(a.text) - Buffer.byteLength(b.text) ||
    (a.text === b.text ? 0 : Buffer.compare(Buffer.from(a.text), Buffer.from(b.text)))
  );
}
