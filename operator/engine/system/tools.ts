/** `sys/tools/hash` and `sys/tools/random`. */
import type { Route } from '../backend/route.js';
import { keylessRoutes } from '../secrets/transit/routes/tools.js';
import type { SystemContext } from './context.js';

export const toolRoutes: readonly Route<SystemContext>[] = keylessRoutes('tools/');
