/** Something wrong with a manifest. It never quotes a value, which may be a secret. */
export interface Problem {
  /** A file, or a folder that could not be read. */
  readonly file: string;
  readonly line?: number;
  /** The field, if there is one, and the cause. */
  readonly message: string;
}

export function formatProblem({ file, line, message }: Problem): string {
  return `${line === undefined ? file : `${file}:${line}`}: ${message}`;
}
