/** One KV mount, of either version, and the places in it. */
import type { ApiClient } from '../../../../../common/api/client.js';
import { ApiError, errorsOf } from '../../../../../common/api/error.js';
import type { JsonObject } from '../../../../../common/json.js';
import type { MountInfo } from '../../../../../common/rotation/view/load.js';
import type { Params, Place } from '../../router.js';
import { unlessDenied } from '../../transport.js';

export interface VersionInfo {
  readonly created_time: string;
  readonly deletion_time: string;
  readonly destroyed: boolean;
}

export type Settings = {
  readonly max_versions: number;
  readonly cas_required: boolean;
  readonly delete_version_after: string;
};

export interface Metadata extends Settings {
  readonly created_time: string;
  readonly updated_time: string;
  readonly current_version: number;
  readonly custom_metadata: Readonly<Record<string, string>> | null;
  readonly versions: Readonly<Record<string, VersionInfo>>;
}

/** A deleted or destroyed version has no data, and KV version 1 has no metadata. */
export interface Version {
  readonly data: JsonObject | null;
  readonly metadata?: VersionInfo & { readonly version: number };
}

export interface SecretProps {
  readonly kv: Kv;
  readonly path: string;
}

export type State = 'Destroyed' | 'Deleted' | 'Live';

export function stateOf({ destroyed, deletion_time }: VersionInfo): State {
  if (destroyed) return 'Destroyed';
  return Date.parse(deletion_time) <= Date.now() ? 'Deleted' : 'Live';
}

export function isCasConflict(error: unknown): boolean {
  return error instanceof ApiError && error.message.includes('check-and-set parameter did not');
}

export const folderOf = (path: string): string => path.slice(0, path.lastIndexOf('/') + 1);

export class Kv {
  readonly mount: string;
  readonly isVersioned: boolean;

  constructor(
    readonly api: ApiClient,
    { path, options }: MountInfo,
  ) {
    this.mount = path;
    this.isVersioned = options?.version === '2';
  }

  route(name: string, path: string): string {
    return this.isVersioned ? `${this.mount}${name}/${path}` : this.mount + path;
  }

  place(path: string, more: Params = {}): Place {
    return { view: 'secrets', params: { mount: this.mount, path, ...more } };
  }

  async read(path: string, version?: number | string): Promise<Version | undefined> {
    const response = await this.api.send('read', this.route('data', path), { version });
    const isAbsent = response.status === 404 && errorsOf(response).length === 0;
    if (response.status >= 300 && !isAbsent) throw ApiError.from(response);
    const data = response.body?.data as JsonObject | undefined;
    return data && (this.isVersioned ? (data as unknown as Version) : { data });
  }

  async dataAt(path: string, version: number | string): Promise<JsonObject> {
    const data = (await this.read(path, version))?.data;
    if (!data) throw new Error(`Version ${version} can no longer be read.`);
    return data;
  }

  metadata(path: string): Promise<Metadata | undefined> {
    return this.api.read<Metadata>(this.route('metadata', path));
  }

  /** A token that may write but not read learns only the number, for its check-and-set. */
  async latest(path: string): Promise<{ number: number; data?: JsonObject }> {
    const found = await this.read(path).catch(async (error: unknown) => {
      unlessDenied(error);
      return this.isVersioned ? ((await this.metadata(path))?.current_version ?? 0) : 0;
    });
    if (typeof found === 'number') return { number: found };
    return { number: found?.metadata?.version ?? 0, data: found?.data ?? undefined };
  }

  /** Gives the new version's number. KV version 1 has neither numbers nor check-and-set. */
  async write(path: string, data: JsonObject, cas: number): Promise<number | undefined> {
    const body = this.isVersioned ? { data, options: { cas } } : data;
    const answer = await this.api.write<{ version?: number }>(this.route('data', path), body);
    return answer.data.version;
  }
}
