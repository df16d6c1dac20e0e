import { kvSecretController } from './kv-secret/controller.js';
import { rotationPolicyController } from './rotation-policy/controller.js';
import { runControllers, type RunningControllers } from './runtime/run.js';
import type { Services } from './runtime/types.js';
import { secretStoreController } from './secret-store/controller.js';
import { transitKeyController } from './transit-key/controller.js';

export { CONTROLLER_POLICY } from './policy.js';

/** Run them in one process at a time. They can be started again after a stop. */
export function startControllers(services: Services): RunningControllers {
  return runControllers(services, [
    secretStoreController,
    transitKeyController,
    kvSecretController,
    rotationPolicyController,
  ]);
}
