/** Where a SecretStore lives in the engine. The controllers, webhook and sidecar must agree. */

export const KV_MOUNT = 'secret';
export const TRANSIT_MOUNT = 'transit';
export const PKI_MOUNT = 'pki';
export const ROTATION_MOUNT = 'rotation';
export const KUBERNETES_AUTH_MOUNT = 'kubernetes';

/** Followed by a secret's mount and path. */
export const SECRET_SYNCS_PATH = 'sys/internal/counters/secret-syncs';

/** The audience of the ServiceAccount tokens that sidecars log in with. */
export const TOKEN_AUDIENCE = 'keyturn';

/** Vault's API gives these path segments a meaning, so no engine namespace can have the name. */
export const RESERVED_NAMESPACES: readonly string[] = [
  'root',
  'sys',
  'audit',
  'auth',
  'cubbyhole',
  'identity',
];

/**
 * `shop/main/` for the store `main` in the Kubernetes namespace `shop`. A name that the engine
 * cannot use gets a trailing underscore. Kubernetes names have none, so two stores never collide.
 */
export function storeNamespace(kubernetesNamespace: string, store: string): string {
  const segment = (name: string, ...alsoTaken: string[]): string =>
    RESERVED_NAMESPACES.includes(name) || alsoTaken.includes(name) ? `${name}_/` : `${name}/`;
  return segment(kubernetesNamespace, KV_MOUNT, TRANSIT_MOUNT) + segment(store);
}
