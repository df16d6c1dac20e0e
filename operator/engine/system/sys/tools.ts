/** `sys/tools/hash` and `sys/tools/random`. */
import type { SystemContext } from '../../core/context.js';
import type { Route } from '../../sdk/route.js';
import { keylessRoutes } from '../../sdk/tools.js';

export const toolRoutes: readonly Route<SystemContext>[] = keylessRoutes('tools/');
