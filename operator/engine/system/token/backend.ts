/** `auth/token/`, which every namespace has. */
import type { SystemBackend } from '../../core/context.js';
import { createRoutes } from './create.js';
import { tokenJobs } from './jobs.js';
import { lookupRoutes } from './lookup.js';
import { renewRoutes } from './renew.js';
import { revokeRoutes } from './revoke.js';
import { roleRoutes } from './roles.js';

export const tokenBackend: SystemBackend = {
  routes: [...lookupRoutes, ...renewRoutes, ...createRoutes, ...revokeRoutes, ...roleRoutes],
  jobs: tokenJobs,
};
