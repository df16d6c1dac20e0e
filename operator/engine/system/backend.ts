/** What is mounted at `sys/` in every namespace. */
import { activityJobs } from '../activity/ledger.js';
import { counterRoutes } from '../activity/routes.js';
import { lockoutRoutes } from '../auth/lockout/routes.js';
import { backupRoutes } from '../backup/route.js';
import { leaseJobs } from '../leases/jobs.js';
import { leaseRoutes } from '../leases/routes.js';
import { replicasRoute } from '../replicas/route.js';
import { auditRoutes } from './audit.js';
import { capabilityRoutes } from './capabilities.js';
import type { SystemBackend } from './context.js';
import { custodyRoutes } from './custody.js';
import { eventRoutes } from './events.js';
import { mountRoutes } from './mounts.js';
import { namespaceRoutes } from './namespaces.js';
import { openApiRoutes } from './openapi.js';
import { passwordPolicyRoutes } from './password-policies.js';
import { policyRoutes } from './policies.js';
import { remountRoutes } from './remount.js';
import { toolRoutes } from './tools.js';
import { uiMountRoutes } from './ui-mounts.js';
import { wrappingRoutes } from './wrapping.js';

export const systemBackend: SystemBackend = {
  routes: [
    ...auditRoutes,
    ...backupRoutes,
    ...capabilityRoutes,
    ...counterRoutes,
    ...custodyRoutes,
    ...eventRoutes,
    ...leaseRoutes,
    ...lockoutRoutes,
    ...mountRoutes,
    ...namespaceRoutes,
    ...openApiRoutes,
    ...passwordPolicyRoutes,
    ...policyRoutes,
    ...remountRoutes,
    replicasRoute,
    ...toolRoutes,
    ...uiMountRoutes,
    ...wrappingRoutes,
  ],
  jobs: { ...activityJobs, ...leaseJobs },
};
