/** PKI: certificate authorities whose keys stay in the engine. */
import type { Backend, BackendType } from '../../../sdk/route.js';
import { acmeJobs, acmeRoutes } from './acme/index.js';
import { rotateCrls } from './crl-edition.js';
import { revokeLeased } from './revocation.js';
import { certificateRoutes } from './routes/certificates.js';
import { configRoutes } from './routes/config.js';
import { crlRoutes } from './routes/crl.js';
import { generateRoutes } from './routes/generate.js';
import { importRoutes } from './routes/import.js';
import { issueRoutes } from './routes/issue.js';
import { issuerRoutes } from './routes/issuers.js';
import { keyRoutes } from './routes/keys.js';
import { ocspRoutes } from './routes/ocsp.js';
import { revokeRoutes } from './routes/revoke.js';
import { roleRoutes } from './routes/roles.js';
import { signCaRoutes } from './routes/sign-ca.js';
import { tidyRoutes } from './routes/tidy.js';
import { tidyJobs } from './tidy/run.js';

const backend: Backend = {
  // Routes are tried in order: the busiest first, and `cert/crl` before `cert/{serial}`.
  routes: [
    ...issueRoutes,
    ...ocspRoutes,
    ...crlRoutes,
    ...certificateRoutes,
    ...revokeRoutes,
    ...issuerRoutes,
    ...roleRoutes,
    ...keyRoutes,
    ...generateRoutes,
    ...signCaRoutes,
    ...importRoutes,
    ...configRoutes,
    ...tidyRoutes,
    ...acmeRoutes,
  ],
  jobs: { 'rotate-crls': rotateCrls, ...tidyJobs, ...acmeJobs },
  leases: {
    revoke: (context, { internal }) => revokeLeased(context, internal.serial ?? ''),
    endWithMount: true,
  },
};

export const pki: BackendType = { type: 'pki', class: 'secret', backend: () => backend };
