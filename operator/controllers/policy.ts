import {
  KUBERNETES_AUTH_MOUNT,
  KV_MOUNT,
  PKI_MOUNT,
  ROTATION_MOUNT,
  SECRET_SYNCS_PATH,
  TRANSIT_MOUNT,
} from '../../common/names.js';
import { OWNERSHIP_PATH, STORES_PATH } from '../../common/ownership.js';
import { MANIFEST_DECRYPT_PATH, MANIFEST_KEY_PATH, MANIFEST_MOUNT } from './manifest-key.js';

const MANAGE = ['create', 'read', 'update', 'delete', 'list'];
const FOLLOW = { subscribe_event_types: ['*'] };

/** Any store: `<Kubernetes namespace>/<name>`. */
const STORE = '+/+';

/**
 * What the controllers' token needs, as a policy of the root namespace. It names no route that
 * decrypts with a store's key, exports one, issues a certificate, or hands a namespace over.
 */
export const CONTROLLER_POLICY = JSON.stringify({
  path: {
    'sys/namespaces/*': { capabilities: ['list'] },
    '+/sys/namespaces/*': { capabilities: ['list', 'delete'] },
    [`${STORES_PATH}/${STORE}/claim`]: { capabilities: ['update', 'sudo'] },
    [`${STORES_PATH}/${STORE}/suspend`]: { capabilities: ['update', 'sudo'] },
    [`${STORE}/${OWNERSHIP_PATH}`]: { capabilities: ['read'] },
    'sys/mounts': { capabilities: ['read'] },
    [`sys/mounts/${MANIFEST_MOUNT}`]: { capabilities: ['create', 'update'] },
    [MANIFEST_KEY_PATH]: { capabilities: ['create', 'read', 'update'] },
    [MANIFEST_DECRYPT_PATH]: { capabilities: ['update'] },
    'sys/events/subscribe/*': { capabilities: ['read'] },
    [`${STORE}/sys/events/subscribe/*`]: { capabilities: ['read'] },
    [`${STORE}/sys/mounts`]: { capabilities: ['read'] },
    [`${STORE}/sys/mounts/*`]: { capabilities: MANAGE },
    [`${STORE}/sys/auth`]: { capabilities: ['read'] },
    [`${STORE}/sys/auth/*`]: { capabilities: [...MANAGE, 'sudo'] },
    [`${STORE}/sys/policies/acl/*`]: { capabilities: MANAGE },
    [`${STORE}/${SECRET_SYNCS_PATH}/*`]: { capabilities: ['read', 'update', 'sudo'] },
    [`${STORE}/auth/${KUBERNETES_AUTH_MOUNT}/role/*`]: { capabilities: MANAGE },
    [`${STORE}/${KV_MOUNT}/*`]: { capabilities: [...MANAGE, 'subscribe'], ...FOLLOW },
    [`${STORE}/${TRANSIT_MOUNT}/keys/*`]: { capabilities: [...MANAGE, 'subscribe'], ...FOLLOW },
    [`${STORE}/${PKI_MOUNT}/roles/*`]: { capabilities: MANAGE },
    [`${STORE}/${PKI_MOUNT}/root/generate/internal`]: { capabilities: ['update'] },
    [`${STORE}/${PKI_MOUNT}/config/auto-tidy`]: { capabilities: ['update'] },
    [`${STORE}/${ROTATION_MOUNT}/*`]: { capabilities: [...MANAGE, 'subscribe'], ...FOLLOW },
  },
});
