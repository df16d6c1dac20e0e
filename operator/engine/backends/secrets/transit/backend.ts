/** Transit: cryptography for callers, with keys that stay in the engine. */
import type { Backend, BackendType } from '../../../sdk/route.js';
import { keylessRoutes } from '../../../sdk/tools.js';
import { rotateIfDue } from './rotation.js';
import { abandonRestore, backupRoutes } from './routes/backup.js';
import { configRoutes } from './routes/config.js';
import { encryptionRoutes } from './routes/encryption.js';
import { exportRoutes } from './routes/export.js';
import { importRoutes } from './routes/import.js';
import { keyRoutes } from './routes/keys.js';
import { rotationRoutes } from './routes/rotation.js';
import { signingRoutes } from './routes/signing.js';

const backend: Backend = {
  // Routes are tried in order, so the busiest come first.
  routes: [
    ...encryptionRoutes,
    ...signingRoutes,
    ...keyRoutes,
    ...rotationRoutes,
    ...configRoutes,
    ...keylessRoutes(''),
    ...exportRoutes,
    ...importRoutes,
    ...backupRoutes,
  ],
  jobs: { rotate: rotateIfDue, abandon: abandonRestore },
};

export const transit: BackendType = { type: 'transit', class: 'secret', backend: () => backend };
