import { jobName } from '../../operator/engine/storage/job-table.js';

const namespace = { id: 'root', path: '' };
const expiry = { namespace, mountId: 'system', name: 'expire-client-logs', argument: '' };
const [, EXPIRY_DIGEST] = jobName(expiry, 0).split('/');

/** Whether a key in storage is one that counting clients leaves behind. */
export const isOfClientCounts = (key: string) =>
  key.startsWith('data/activity/') || key.endsWith(`/${EXPIRY_DIGEST}`);
