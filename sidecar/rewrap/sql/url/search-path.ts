/** PostgreSQL's `search_path`, as a setting and inside a connection's `options`. */

const NAME = /\s*(?:"((?:[^"]|"")*)"|([^\s,"]+))\s*(?:,|$)/gy;

/** Names without quotes are folded to lower case, as the server does. Undefined if it is no list. */
export function parseSearchPath(text: string): string[] | undefined {
  const matches = [...text.matchAll(NAME)];
  if (matches.map(([whole]) => whole).join('') !== text) return undefined;
  return matches.map(
    ([, quoted, bare = '']) =>
      quoted?.replaceAll('""', '"') ?? bare.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
}

/** The last value that options such as `-c search_path=a` or `--search-path=a` give it. */
export function searchPathIn(options: string): string | undefined {
  const words = (options.match(/(?:\\.|[^\s\\])+/g) ?? []).map((word) =>
    word.replace(/\\(.)/g, '$1'),
  );
  return words.flatMap((word) => /^(?:-c|--)?search[_-]path=(.*)/is.exec(word)?.[1] ?? []).at(-1);
}
