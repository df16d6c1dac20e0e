import type { z } from 'zod';
import type { Condition } from './definition.js';
import { kvSecret } from './kv-secret.js';
import { rotationPolicy } from './rotation-policy.js';
import { secretStore } from './secret-store.js';
import { transitKey } from './transit-key.js';

export const DEFINITIONS = {
  SecretStore: secretStore,
  TransitKey: transitKey,
  KvSecret: kvSecret,
  RotationPolicy: rotationPolicy,
};

export type Kind = keyof typeof DEFINITIONS;
export const KINDS = Object.keys(DEFINITIONS) as Kind[];

/** With defaults filled in. */
export type SpecOf<K extends Kind> = z.output<(typeof DEFINITIONS)[K]['spec']>;
export type StatusOf<K extends Kind> = z.output<(typeof DEFINITIONS)[K]['status']>;

export interface ResourceMetadata {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  readonly generation: number;
  readonly resourceVersion: string;
  readonly creationTimestamp: string;
  readonly deletionTimestamp?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations?: Readonly<Record<string, string>>;
  readonly finalizers?: readonly string[];
}

export interface CommonStatus {
  readonly observedGeneration?: number;
  readonly conditions?: readonly Condition[];
}

/** A resource as the API server gives it: its spec is unchecked and has no defaults. */
export interface StoredResource {
  readonly kind: Kind;
  readonly metadata: ResourceMetadata;
  readonly spec?: unknown;
  readonly status?: CommonStatus;
}

export interface Resource<K extends Kind> {
  readonly kind: K;
  readonly metadata: ResourceMetadata;
  readonly spec: SpecOf<K>;
  readonly status: StatusOf<K>;
}

export function readyCondition(status: CommonStatus | undefined): Condition | undefined {
  return status?.conditions?.find(({ type }) => type === 'Ready');
}
