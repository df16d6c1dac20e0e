import type { z } from 'zod';

/** Never quotes a value, which may be a secret. */
export interface FieldProblem {
  readonly path: readonly PropertyKey[];
  readonly cause: string;
}

export type Checked<T> =
  | { readonly value: T; readonly problems?: undefined }
  | { readonly value?: undefined; readonly problems: readonly FieldProblem[] };

/** `at` is where the input is in its document. */
export function check<S extends z.ZodType>(
  schema: S,
  input: unknown,
  at: readonly PropertyKey[] = [],
): Checked<z.output<S>> {
  const reserved = reservedKeys(input, at);
  if (reserved.length > 0) return { problems: reserved };
  const result = schema.safeParse(input, { error: plainMessage });
  if (result.success) return { value: result.data };
  return {
    problems: result.error.issues.flatMap((issue) => {
      const path = [...at, ...issue.path];
      if (issue.code === 'unrecognized_keys') {
        return issue.keys.map((key) => ({ path: [...path, key], cause: 'unknown field' }));
      }
      const { message } = issue.code === 'invalid_key' ? (issue.issues[0] ?? issue) : issue;
      return [{ path, cause: message.replace(/^(Invalid \w+|Too \w+): /, '') }];
    }),
  };
}

/** zod would drop this key without a word, and a secret would lose a value. */
function reservedKeys(input: unknown, at: readonly PropertyKey[]): FieldProblem[] {
  if (typeof input !== 'object' || input === null) return [];
  return Object.entries(input).flatMap(([key, item]) => {
    const path = [...at, Array.isArray(input) ? Number(key) : key];
    return key === '__proto__'
      ? [{ path, cause: 'this name is reserved' }]
      : reservedKeys(item, path);
  });
}

function plainMessage(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'required';
  const unquoted = typeof issue.input === 'number' || typeof issue.input === 'boolean';
  return issue.code === 'invalid_type' && issue.expected === 'string' && unquoted
    ? `expected text, but YAML reads this as a ${typeof issue.input}: put it in quotes`
    : undefined;
}

/** `spec.access[0].kv: unknown field` */
export function describeProblem({ path, cause }: FieldProblem): string {
  const field = path
    .map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`))
    .join('')
    .replace(/^\./, '');
  return field === '' ? cause : `${field}: ${cause}`;
}
