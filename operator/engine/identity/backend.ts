/** `identity/`, which every namespace has. */
import type { SystemBackend } from '../system/context.js';
import { followRoster } from './members.js';
import { finishDeletion, forget } from './removal.js';
import { entityRoutes } from './routes/entities.js';
import { entityAliasRoutes } from './routes/entity-aliases.js';
import { groupAliasRoutes } from './routes/group-aliases.js';
import { groupRoutes } from './routes/groups.js';
import { mergeRoute } from './routes/merge.js';

export const identityBackend: SystemBackend = {
  routes: [...entityRoutes, mergeRoute, ...entityAliasRoutes, ...groupRoutes, ...groupAliasRoutes],
  // Stored jobs refer to these by name.
  jobs: { followRoster, finishDeletion, forget },
};
