/** Transit: cryptography for callers, with keys that stay in the engine. */
import type { MountContext } from '../../backend/context.js';
import type { Backend, BackendType } from '../../backend/route.js';
import { addVersion, autoRotation } from './keyring.js';
import { keys } from './records.js';
import { abandonRestore, backupRoutes } from './routes/backup.js';
import { configRoutes } from './routes/config.js';
import { encryptionRoutes } from './routes/encryption.js';
import { exportRoutes } from './routes/export.js';
import { importRoutes } from './routes/import.js';
import { keyRoutes } from './routes/keys.js';
import { signingRoutes } from './routes/signing.js';
import { keylessRoutes } from './routes/tools.js';

async function rotateIfDue(context: MountContext, name: string): Promise<void> {
  const key = await context.storage.get(keys, name);
  const due = autoRotation(key);
  if (key && due && due.at <= context.now) await addVersion(context, key);
}

const backend: Backend = {
  // Routes are tried in order, so the busiest come first.
  routes: [
    ...encryptionRoutes,
    ...signingRoutes,
    ...keyRoutes,
    ...configRoutes,
    ...keylessRoutes(''),
    ...exportRoutes,
    ...importRoutes,
    ...backupRoutes,
  ],
  jobs: { rotate: rotateIfDue, abandon: abandonRestore },
};

export const transit: BackendType = { type: 'transit', class: 'secret', backend: () => backend };
