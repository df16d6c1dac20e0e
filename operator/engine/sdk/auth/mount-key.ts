/** Records' names are stored in the clear, so what a caller logs in with is named by its HMAC. */
import { createHmac, randomBytes } from 'node:crypto';
import { defineTable, type Storage } from '../../storage/table.js';
import type { BackendType } from '../route.js';

const keyTable = defineTable<{ readonly key: string }>({ prefix: 'naming-key', format: 1 });

/** Made when the method is enabled, so that no login has to. */
export const createMountKey: BackendType['configure'] = ({ storage }, before) => {
  if (!before) storage.put(keyTable, '', { key: randomBytes(32).toString('base64') });
};

/** In hex. `purpose` keeps the names of one value in two places from being matched up. */
export async function nameFor(storage: Storage, purpose: string, value: string): Promise<string> {
  const record = await storage.get(keyTable, '');
  if (!record) throw new Error('the auth method has no naming key');
  return createHmac('sha256', Buffer.from(record.key, 'base64'))
    .update(JSON.stringify([purpose, value]))
    .digest('hex');
}
