/** Reads the store's KV secrets, whichever version its mount has. */
import type { ApiClient } from '../common/api/client.js';
import { ApiError } from '../common/api/error.js';
import { type Json, type JsonObject, member, stringifyJson } from '../common/json.js';
import { KV_MOUNT } from '../common/names.js';

export interface Secret {
  readonly data: JsonObject;
  /** Absent in KV version 1. */
  readonly version?: number;
}

type VersionedSecret = { data: JsonObject | null; metadata: { version: number } };

export class KvReader {
  private versioned?: Promise<boolean>;

  constructor(private readonly client: ApiClient) {}

  async read(path: string): Promise<Secret> {
    try {
      const secret = await this.fetch(path);
      if (!secret)
        throw new Error(`secret ${path} does not exist, or its newest version is deleted`);
      return secret;
    } catch (error) {
      // The mount may have been upgraded.
      this.versioned = undefined;
      if (!(error instanceof ApiError) || error.status !== 403) throw error;
      const advice = "add it to kv.read in the SecretStore's spec.access for this ServiceAccount";
      throw new Error(`permission to read secret ${path} was denied; ${advice}`, { cause: error });
    }
  }

  private async fetch(path: string): Promise<Secret | undefined> {
    if (!(await (this.versioned ??= this.isVersioned()))) {
      const data = await this.client.read(`${KV_MOUNT}/${path}`);
      return data && { data };
    }
    const secret = await this.client.read<VersionedSecret>(`${KV_MOUNT}/data/${path}`);
    return secret?.data ? { data: secret.data, version: secret.metadata.version } : undefined;
  }

  private async isVersioned(): Promise<boolean> {
    type Mount = { options?: { version?: string } | null };
    const mount = await this.client.read<Mount>(`sys/internal/ui/mounts/${KV_MOUNT}`);
    return mount?.options?.version === '2';
  }
}

/** Text as it is, and any other value as JSON. */
export function textOf(value: Json | undefined): string {
  return typeof value === 'string' ? value : stringifyJson(value ?? null);
}

export function valueOf(data: JsonObject, key: string): string {
  const value = member(data, key);
  if (value === undefined) throw new Error(`the secret has no key ${JSON.stringify(key)}`);
  return textOf(value);
}
