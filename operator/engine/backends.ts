/** All that can be mounted, and what is mounted in every namespace from the start. */
import { appRoleAuth } from './backends/auth/approle/backend.js';
import { kubernetesAuth } from './backends/auth/kubernetes/backend.js';
import { userpassAuth } from './backends/auth/userpass/backend.js';
import { rotationBackend } from './backends/rotation/backend.js';
import { kv } from './backends/secrets/kv/backend.js';
import { pki } from './backends/secrets/pki/backend.js';
import { transit } from './backends/secrets/transit/backend.js';
import type { SystemBackend } from './core/context.js';
import type { TokenReviewer } from './sdk/auth/token-reviewer.js';
import type { Mount } from './sdk/context.js';
import type { BackendType } from './sdk/route.js';
import { UnreadableError } from './storage/barrier.js';
import { cubbyholeBackend } from './system/cubbyhole.js';
import { identityBackend } from './system/identity/backend.js';
import { systemBackend } from './system/sys/backend.js';
import { tokenBackend } from './system/token/backend.js';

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
