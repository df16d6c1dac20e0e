/** What the parts of a migration share. */
import { isDeepStrictEqual } from 'node:util';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { messageOf } from '../../../common/errors.js';
import type { JsonObject } from '../../../common/json.js';
import { isOutage } from '../../connect.js';

export interface Reader {
  read<T = JsonObject>(path: string, query?: JsonObject): Promise<T | undefined>;
  list(path: string): Promise<string[]>;
}

export interface Target extends Omit<Reader, 'list'> {
  write(path: string, data: JsonObject): Promise<void>;
}

export interface Servers {
  /** Has no way to write. */
  readonly source: Reader;
  readonly target: Target;
}

/** Paths of mounts, each ending in a slash. */
export interface MountPair {
  readonly from: string;
  readonly to: string;
}

export interface Outcome {
  /** False when the target had all of it. */
  readonly copied: boolean;
  /** What the target still lacks, or has otherwise. Never a value. */
  readonly gaps?: readonly string[];
}

/** Looks at both sides before it writes, so it is safe to repeat. Throws when it copies nothing. */
export interface Task {
  /** As the source names it. */
  readonly name: string;
  readonly run: () => Promise<Outcome>;
}

/** Each error says which server it came from. */
export function sideOf(side: 'source' | 'target', api: ApiClient): Reader & Target {
  const blame = (error: unknown): never => {
    const status = error instanceof ApiError ? error.status : isOutage(error) ? 503 : 500;
    throw new ApiError(status, `the ${side}: ${messageOf(error)}`);
  };
  return {
    read: <T>(path: string, query?: JsonObject) => api.read<T>(path, query).catch(blame),
    list: (path) => api.list(path).catch(blame),
    write: (path, data) => api.write(path, data).then(() => undefined, blame),
  };
}

export function refused(name: string, cause: string): Task {
  return { name, run: () => Promise.reject(new Error(cause)) };
}

/** The names, among these, of the members that differ. */
export function differing<T>(a: T, b: T, names: readonly (keyof T & string)[]): string[] {
  return names.filter((name) => !isDeepStrictEqual(a[name], b[name]));
}
