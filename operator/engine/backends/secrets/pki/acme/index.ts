/** The ACME server (RFC 8555) of a PKI mount. */
import { EXPIRE, expireOrder } from './orders.js';
import { accountRoutes } from './routes/accounts.js';
import { authorizationRoutes } from './routes/authorizations.js';
import { bindingRoutes } from './routes/bindings.js';
import { configRoutes } from './routes/config.js';
import { directoryRoutes } from './routes/directory.js';
import { managementRoutes } from './routes/management.js';
import { orderRoutes } from './routes/orders.js';
import { revocationRoutes } from './routes/revocation.js';
import { VALIDATE, validate } from './validation/job.js';

export const acmeRoutes = [
  ...configRoutes,
  ...directoryRoutes,
  ...accountRoutes,
  ...orderRoutes,
  ...authorizationRoutes,
  ...revocationRoutes,
  ...bindingRoutes,
  ...managementRoutes,
];

export const acmeJobs = { [VALIDATE]: validate, [EXPIRE]: expireOrder };
