/** Which operations of Keyturn's OpenAPI document no scenario has sent. */
import type { Step } from './compare.js';

interface Operation {
  readonly method: string;
  /** Without the leading slash. A list's ends in a slash. */
  readonly path: string;
  readonly pattern: RegExp;
  readonly literals: number;
}

const PARAMETER = /\{\w+\}/g;

function operationsOf(document: any): Operation[] {
  return Object.entries<any>(document.paths).flatMap(([template, item]) =>
    ['get', 'post', 'patch', 'delete']
      .filter((method) => item[method])
      .map((method) => {
        const path = template.slice(1);
        const isList = item[method].parameters?.some((p: any) => p.name === 'list' && p.required);
        return {
          method: isList ? 'LIST' : method.toUpperCase(),
          path,
          pattern: new RegExp(`^${path.replaceAll('.', '\\.').replace(PARAMETER, '.+')}$`),
          literals: path.replace(PARAMETER, '').length,
        };
      }),
  );
}

/** A step as it would be on a mount that is named after its type. */
function requestOf(step: Step): { method: string; path: string } {
  const [full = '', query = ''] = step.path.split('?');
  const path = full.replace(/^((?:auth\/)?[^/]+?)(?:-\d+)+(?=\/|$)/, '$1');
  const isList = step.method === 'LIST' || new URLSearchParams(query).get('list') === 'true';
  if (isList) return { method: 'LIST', path: path.replace(/\/?$/, '/') };
  return { method: step.method === 'PUT' ? 'POST' : step.method, path };
}

function isListed(own: string, path: string): boolean {
  return own.endsWith('*') ? path.startsWith(own.slice(0, -1)) : path === own;
}

export function coverage(document: any, steps: readonly Step[], own: readonly string[]) {
  // The most specific first: `keys/a/rotate` must not count for `keys/{name}`.
  const operations = operationsOf(document).sort((a, b) => b.literals - a.literals);
  const sent = new Set(
    steps
      // Those refusals come before a handler runs.
      .filter(({ answer }) => answer.status !== 403 && answer.status !== 405)
      .map(requestOf)
      .map(({ method, path }) =>
        operations.find((candidate) => candidate.method === method && candidate.pattern.test(path)),
      ),
  );
  return {
    neverSent: operations
      .filter((operation) => !sent.has(operation))
      .filter(({ path }) => !own.some((listed) => isListed(listed, path)))
      .map(({ method, path }) => `${method} ${path}`)
      .sort(),
    listedButAbsent: own.filter((listed) => !operations.some(({ path }) => isListed(listed, path))),
  };
}
