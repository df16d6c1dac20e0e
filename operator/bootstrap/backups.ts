/** Keeps the engine's record of `--backups` equal to the flag. */
import type { ApiClient } from '../../common/api/client.js';

const PATH = 'sys/backup/config';

/** What `declareBackups` needs. */
export const BACKUPS_POLICY = JSON.stringify({
  path: { [PATH]: { capabilities: ['read', 'update', 'sudo'] } },
});

export async function declareBackups(api: ApiClient, areTaken: boolean): Promise<void> {
  if ((await api.read(PATH))?.declared_by_operator === areTaken) return;
  await api.write(PATH, { declared_by_operator: areTaken });
}
