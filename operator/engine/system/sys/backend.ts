/** What is mounted at `sys/` in every namespace. */
import type { SystemBackend } from '../../core/context.js';
import { leaseJobs } from '../../core/leases/jobs.js';
import { keylessRoutes } from '../../sdk/tools.js';
import { counterRoutes } from '../activity/routes.js';
import { activityJobs } from '../activity/state.js';
import { leaseRoutes } from '../leases/routes.js';
import { auditRoutes } from './audit.js';
import { backupRoutes } from './backup.js';
import { capabilityRoutes } from './capabilities.js';
import { custodyRoutes } from './custody.js';
import { eventRoutes } from './events.js';
import { lockoutRoutes } from './locked-users.js';
import { mountRoutes } from './mounts.js';
import { namespaceRoutes } from './namespaces.js';
import { openApiRoutes } from './openapi.js';
import { passwordPolicyRoutes } from './password-policies.js';
import { policyRoutes } from './policies.js';
import { remountRoutes } from './remount.js';
import { replicaRoutes } from './replicas.js';
import { storeRoutes } from './stores.js';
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
    ...replicaRoutes,
    ...storeRoutes,
    ...keylessRoutes('tools/'),
    ...uiMountRoutes,
    ...wrappingRoutes,
  ],
  jobs: { ...activityJobs, ...leaseJobs },
};
