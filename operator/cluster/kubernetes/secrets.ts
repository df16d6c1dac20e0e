/** Kubernetes Secrets as they travel, for the controllers and for the operator's own. */
import type { ObjectKey } from '../port.js';

export interface SecretObject {
  readonly metadata: ObjectKey & {
    readonly resourceVersion?: string;
    readonly labels?: Readonly<Record<string, string>>;
    readonly ownerReferences?: readonly { readonly uid: string; readonly controller?: boolean }[];
  };
  /** Base64. */
  readonly data?: Readonly<Record<string, string>>;
}

export const MANAGED_LABELS = { 'app.kubernetes.io/managed-by': 'keyturn' };

export function decodeData({ data = {} }: SecretObject): Record<string, Buffer> {
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value, 'base64')]),
  );
}

export function encodeData(
  data: Readonly<Record<string, Buffer | string>>,
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => [key, Buffer.from(value).toString('base64')]),
  );
}
