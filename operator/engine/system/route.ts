import type { SystemContext } from '../core/context.js';
import { type RootOnly, routesFor } from '../sdk/route.js';

export const systemRoute = routesFor<SystemContext>();

// Clients match on these phrases, and which one a route gives is part of the protocol.
export const NOT_IN_NAMESPACES: RootOnly = { refusal: 'operation unavailable in namespaces' };
export const ONLY_IN_ROOT: RootOnly = { refusal: 'operation only available in root namespace' };
