import { ApiError } from '../../../../common/api/error.js';
import type { SystemContext } from '../../core/context.js';
import { type Acl, aclOf } from '../../core/policies/acl.js';
import { authenticate } from '../../core/tokens/store.js';

/** For a public route that shows each caller what it has grants on. A bad token is refused. */
export async function aclOfCaller(context: SystemContext): Promise<Acl> {
  const { clientToken, remoteAddress } = context;
  const token = clientToken ? await authenticate(context, clientToken, remoteAddress) : undefined;
  if (!token) throw new ApiError(403, 'permission denied');
  return aclOf(context.root, token);
}
