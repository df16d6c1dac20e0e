/** All that can be mounted, and what is mounted in every namespace from the start. */
import { appRoleAuth } from './auth/approle/backend.js';
import { kubernetesAuth } from './auth/kubernetes/backend.js';
import type { TokenReviewer } from './auth/kubernetes/reviewer.js';
import { userpassAuth } from './auth/userpass/backend.js';
import type { Mount } from './backend/context.js';
import type { BackendType } from './backend/route.js';
import { identityBackend } from './identity/backend.js';
import { rotationBackend } from './rotation/index.js';
import { cubbyholeBackend } from './secrets/cubbyhole/backend.js';
import { kv } from './secrets/kv/backend.js';
import { pki } from './secrets/pki/backend.js';
import { transit } from './secrets/transit/backend.js';
import { UnreadableError } from './storage/barrier.js';
import { systemBackend } from './system/backend.js';
import type { SystemBackend } from './system/context.js';
import { tokenBackend } from './tokens/backend.js';

export function backendTypes(tokenReviewer: TokenReviewer | undefined): BackendType[] {
  return [
    kv,
    transit,
    pki,
    rotationBackend,
    kubernetesAuth(tokenReviewer),
    appRoleAuth,
    userpassAuth,
  ];
}

const BUILT_IN = new Map([
  ['system', systemBackend],
  ['token', tokenBackend],
  ['cubbyhole', cubbyholeBackend],
  ['identity', identityBackend],
]);

export function backendOf(types: readonly BackendType[], mount: Mount): SystemBackend {
  const backend =
    types.find(({ type }) => type === mount.type)?.backend(mount.options) ??
    BUILT_IN.get(mount.type);
  if (backend) return backend;
  throw new UnreadableError(`the mount ${mount.path} needs a later version of Keyturn`);
}
