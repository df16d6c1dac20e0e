/** `identity/`, which every namespace has. */
import type { SystemBackend } from '../../core/context.js';
import { indexMemberships } from '../../core/identity/external-groups.js';
import { followRoster } from '../../core/identity/members.js';
import { finishDeletion, forget } from '../../core/identity/removal.js';
import { entityRoutes } from './entities.js';
import { entityAliasRoutes } from './entity-aliases.js';
import { groupAliasRoutes } from './group-aliases.js';
import { groupRoutes } from './groups.js';
import { mergeRoute } from './merge.js';

export const identityBackend: SystemBackend = {
  routes: [...entityRoutes, mergeRoute, ...entityAliasRoutes, ...groupRoutes, ...groupAliasRoutes],
  // Stored jobs refer to these by name.
  jobs: { indexMemberships, followRoster, finishDeletion, forget },
};
