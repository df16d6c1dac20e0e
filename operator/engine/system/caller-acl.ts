import { ApiError } from '../../../common/api/error.js';
import { type Acl, aclOf } from '../acl/acl.js';
import { authenticate } from '../tokens/store.js';
import type { SystemContext } from './context.js';

/** For a public route that shows each caller what it has grants on. A bad token is refused. */
export async function aclOfCaller(context: SystemContext): Promise<Acl> {
  const { clientToken, remoteAddress } = context;
  const token = clientToken ? await authenticate(context, clientToken, remoteAddress) : undefined;
  if (!token) throw new ApiError(403, 'permission denied');
  return aclOf(context.root, token);
}
