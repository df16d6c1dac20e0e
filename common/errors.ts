/** A mistake that the person running the command can mend. Printed without a stack. */
export class UsageError extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** For `.catch`: makes any failure a UsageError that starts with `context`. */
export function blame(context: string): (error: unknown) => never {
  return (error) => {
    throw new UsageError(`${context}: ${messageOf(error)}`);
  };
}

/** As `blame`, for a step that is not asynchronous. */
export function blaming<T>(context: string, step: () => T): T {
  try {
    return step();
  } catch (error) {
    return blame(context)(error);
  }
}

/** For a step whose failure is an answer, and whose error is of no interest. */
export function orUndefined<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string'
    ? error.code
    : undefined;
}
