/** Reads the two lists in docs/reference/compatibility.md that the suite is held to. */
import { readFileSync } from 'node:fs';

function namesIn(heading: string, line: RegExp): string[] {
  const page = readFileSync(
    new URL('../../../docs/reference/compatibility.md', import.meta.url),
    'utf8',
  );
  const section = page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  if (!section) throw new Error(`docs/reference/compatibility.md has no section "${heading}"`);
  return [...section.matchAll(line)].map(([, name]) => name!);
}

export function documentedDifferences(): string[] {
  return namesIn('Differences', /^\| `([^`]+)` +\|/gm);
}

/** Paths as the OpenAPI document has them. A final `*` stands for any text. */
export function ownRoutes(): string[] {
  return namesIn("Keyturn's own routes", /^- `([^`]+)`/gm);
}
