/** The audit device of `--audit-stdout`. It follows the flag; devices at other paths are left alone. */
import type { ApiClient } from '../../common/api/client.js';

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
  const isEnabled = async (): Promise<boolean> =>
    `${NAME}/` in ((await api.read('sys/audit')) ?? {});
  if ((await isEnabled()) === wanted) return;
  if (!wanted) return api.delete(PATH);
  const device = { type: 'file', options: { file_path: 'stdout' } };
  await api.write(PATH, device).catch(async (error: unknown) => {
    // Another replica may have been first.
    if (!(await isEnabled())) throw error;
  });
}
