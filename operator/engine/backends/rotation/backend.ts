/** Where the RotationPolicy controller and the sidecars meet. It never sees a key or a ciphertext. */
import type { BackendType } from '../../sdk/route.js';
import { planRoutes } from './plans.js';
import { statusRoute } from './status.js';
import { workRoutes } from './work.js';

const backend = { routes: [...planRoutes, ...workRoutes, statusRoute] };

export const rotationBackend: BackendType = {
  type: 'rotation',
  class: 'secret',
  backend: () => backend,
};
