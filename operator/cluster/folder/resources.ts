/** The four resources, with what an API server adds to them: uid, generation, status, finalizers. */
import { createHash, randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { isJsonObject } from '../../../common/json.js';
import { type Clock, rfc3339 } from '../../../common/time.js';
import type { Kind, StoredResource } from '../../../crds/index.js';
import { ConflictError, type ObjectKey } from '../port.js';
import type { Located, ResourceManifest } from './manifests.js';
import type { Problem } from './problem.js';
import type { Entry, StateFile } from './state-file.js';

export function idOf(kind: string, { namespace, name }: ObjectKey): string {
  return `${kind}/${namespace}/${name}`;
}

export class ResourceTable {
  private readonly stored = new Map<string, StoredResource>();
  private version = 0;

  constructor(
    private readonly stateFile: StateFile,
    private readonly clock: Clock,
    private readonly changed: (resource: StoredResource, removed: boolean) => void,
  ) {}

  get(id: string): StoredResource | undefined {
    return this.stored.get(id);
  }

  list(kind: Kind, namespace?: string): StoredResource[] {
    return [...this.stored.values()].filter(
      (item) =>
        item.kind === kind && (namespace ?? item.metadata.namespace) === item.metadata.namespace,
    );
  }

  /** Changes nothing if the manifest alters a field that is fixed, and says which. */
  apply({ manifest, file, lineOf }: Located<ResourceManifest>): Problem[] {
    const { kind, namespace, name, labels, annotations, spec, fixed } = manifest;
    const id = idOf(kind, manifest);
    const before = this.stateFile.entries.get(id);
    const altered = Object.entries(before?.fixed ?? {}).filter(([at, was]) => fixed[at] !== was);
    if (altered.length > 0) {
      return altered.map(([field, was]) => ({
        file,
        line: lineOf(['spec', ...field.split('.')]),
        message: `spec.${field}: cannot be changed from ${String(was)}; remove the resource first`,
      }));
    }

    const uid = before?.uid ?? randomUUID();
    const specDigest = digest(uid, spec);
    const entry: Entry = {
      creationTimestamp: rfc3339(this.clock()),
      finalizers: [],
      ...before,
      file: resolve(file),
      uid,
      generation: (before?.generation ?? 0) + (before?.specDigest === specDigest ? 0 : 1),
      specDigest,
      fixed,
    };
    this.stateFile.entries.set(id, entry);

    // A manifest that comes back calls off a deletion that has not finished.
    const { creationTimestamp, generation, finalizers, status } = entry;
    const kept = { uid, creationTimestamp, generation, finalizers };
    const old = this.stored.get(id);
    const resourceVersion = old?.metadata.resourceVersion ?? '';
    const metadata = { namespace, name, labels, annotations, resourceVersion, ...kept };
    if (!isDeepStrictEqual(metadata, old?.metadata)) this.publish({ kind, metadata, spec, status });
    return [];
  }

  /** A resource with a finalizer stays until its controller takes that away. */
  remove(id: string): void {
    const resource = this.stored.get(id);
    if (resource?.metadata.finalizers?.length) {
      const { metadata } = resource;
      if (metadata.deletionTimestamp) return;
      const deletionTimestamp = rfc3339(this.clock());
      this.publish({ ...resource, metadata: { ...metadata, deletionTimestamp } });
      return;
    }
    this.stateFile.entries.delete(id);
    this.stored.delete(id);
    if (resource) this.changed(resource, true);
  }

  async update(
    resource: StoredResource,
    change: Partial<Pick<Entry, 'status' | 'finalizers'>>,
  ): Promise<StoredResource> {
    const id = idOf(resource.kind, resource.metadata);
    const before = this.stateFile.entries.get(id);
    const current = this.stored.get(id)?.metadata.resourceVersion;
    if (!before || current !== resource.metadata.resourceVersion) {
      throw new ConflictError(`${id} has changed`);
    }
    const entry = { ...before, ...change };
    if (isDeepStrictEqual(entry, before)) return resource;
    this.stateFile.entries.set(id, entry);
    const metadata = { ...resource.metadata, finalizers: entry.finalizers };
    const updated = this.publish({ ...resource, metadata, status: entry.status });
    if (metadata.deletionTimestamp) this.remove(id);
    await this.stateFile.save();
    return updated;
  }

  private publish(draft: StoredResource): StoredResource {
    const resourceVersion = String(++this.version);
    const resource = { ...draft, metadata: { ...draft.metadata, resourceVersion } };
    this.stored.set(idOf(resource.kind, resource.metadata), resource);
    this.changed(resource, false);
    return resource;
  }
}

/** The order of the keys makes no difference. */
function digest(salt: string, spec: unknown): string {
  const text = JSON.stringify([salt, spec], (_key, value: unknown) =>
    isJsonObject(value) ? Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)) : value,
  );
  return createHash('sha256').update(text).digest('base64url');
}
