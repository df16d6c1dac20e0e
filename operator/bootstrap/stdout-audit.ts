/** The audit device of `--audit-stdout`. It follows the flag; devices at other paths are left alone. */
import type { ApiClient } from '../../common/api/client.js';
import { ensureMount, findMount } from '../controllers/engine.js';

const NAME = 'keyturn-stdout';
const PATH = `sys/audit/${NAME}`;

/** What `setStdoutAudit` needs. */
export const STDOUT_AUDIT_POLICY = JSON.stringify({
  path: {
    'sys/audit': { capabilities: ['read', 'sudo'] },
    [PATH]: { capabilities: ['update', 'delete', 'sudo'] },
  },
});

export async function setStdoutAudit(api: ApiClient, wanted: boolean): Promise<void> {
  const device = { type: 'file', options: { file_path: 'stdout' } };
  if (wanted) await ensureMount(api, 'sys/audit', NAME, device);
  else if (await findMount(api, 'sys/audit', NAME)) await api.delete(PATH);
}
