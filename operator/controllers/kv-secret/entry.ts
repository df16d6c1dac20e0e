import type { ApiClient } from '../../../common/api/client.js';
import type { JsonObject } from '../../../common/json.js';
import { KV_MOUNT } from '../../../common/names.js';

export interface Version {
  /** Zero when there is none, and always in KV version 1. */
  readonly number: number;
  /** Undefined when the version does not exist, is deleted or is destroyed. */
  readonly data?: JsonObject;
  readonly createdTime?: string;
  /** When `deleteVersionAfter` will delete it, which raises no event. */
  readonly expiresAt?: number;
  /** It is deleted, and not destroyed. */
  readonly recoverable?: boolean;
}

interface VersionMetadata {
  readonly version: number;
  readonly created_time: string;
  /** Empty for never. */
  readonly deletion_time: string;
}

interface Metadata {
  readonly current_version: number;
  readonly versions: Readonly<Record<string, { readonly destroyed: boolean }>>;
}

/** One path of a store's KV mount, in either version of KV. */
export class KvEntry {
  constructor(
    private readonly api: ApiClient,
    private readonly kvVersion: number,
    private readonly path: string,
  ) {}

  async current(): Promise<Version> {
    if (this.kvVersion === 1) return { number: 0, data: await this.api.read(this.route('')) };
    const readable = await this.read();
    if (readable) return readable;
    const metadata = await this.api.read<Metadata>(this.route('metadata/'));
    if (!metadata) return { number: 0 };
    const number = metadata.current_version;
    const recoverable = metadata.versions[number]?.destroyed === false;
    // A write may have come between the two reads.
    return (recoverable && (await this.read(number))) || { number, recoverable };
  }

  /** KV version 2 only. */
  async read(version?: number): Promise<Version | undefined> {
    const found = await this.api.read<{ data: JsonObject; metadata: VersionMetadata }>(
      this.route('data/'),
      { version },
    );
    return found && versionOf(found.metadata, found.data);
  }

  /** Fails unless `after` is still the current version. KV version 1 cannot check that. */
  async write(data: JsonObject, after: number): Promise<Version> {
    if (this.kvVersion === 1) {
      await this.api.write(this.route(''), data);
      return { number: 0, data };
    }
    const body = { data, options: { cas: after } };
    return versionOf((await this.api.write<VersionMetadata>(this.route('data/'), body)).data, data);
  }

  async undelete(version: number): Promise<void> {
    await this.api.write(this.route('undelete/'), { versions: [version] });
  }

  /** With all of its history. */
  destroy(): Promise<void> {
    return this.api.delete(this.route(this.kvVersion === 1 ? '' : 'metadata/'));
  }

  private route(name: string): string {
    return `${KV_MOUNT}/${name}${this.path}`;
  }
}

function versionOf(metadata: VersionMetadata, data: JsonObject): Version {
  const expiresAt = metadata.deletion_time ? Date.parse(metadata.deletion_time) : undefined;
  return { number: metadata.version, createdTime: metadata.created_time, expiresAt, data };
}
