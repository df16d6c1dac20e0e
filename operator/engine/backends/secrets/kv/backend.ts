import type { Mount } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import type { BackendType } from '../../../sdk/route.js';
import { v1 } from './v1.js';
import { v2 } from './v2.js';

const isVersioned = (options: Mount['options']): boolean => options.version === '2';

export const kv: BackendType = {
  type: 'kv',
  class: 'secret',
  aliases: { 'kv-v1': { version: '1' }, 'kv-v2': { version: '2' } },
  backend: (options) => (isVersioned(options) ? v2 : v1),

  configure({ mount }, before) {
    const { version = '' } = mount.options;
    if (!['', '1', '2'].includes(version)) throw badRequest(`invalid version provided: ${version}`);
    // Version 1 would show deleted versions, and lose the history at its first write.
    if (before && isVersioned(before.options) && !isVersioned(mount.options)) {
      throw badRequest('cannot downgrade mount from version 2');
    }
  },
};
