/** Gives `keyturn backup` its pages. Any replica can serve the next one. */
import { badRequest } from '../backend/errors.js';
import { field } from '../backend/fields.js';
import { MAX_KEY_BYTES } from '../storage/keys.js';
import { systemRoute } from '../system/context.js';
import { atRoot } from '../system/custody.js';
import { encodeRecords } from './format.js';
import { pagesOf } from './snapshot.js';

export const backupRoute = systemRoute({
  pattern: 'backup',
  summary: 'Read one page of a snapshot of all records, encrypted as they are stored.',
  access: 'sudo',
  fields: {
    revision: field.integer('From the first page. Zero begins a snapshot.', 0),
    after: field.string('From the page before, as its `next`.', ''),
  },
  handlers: {
    async read(context, { revision, after }) {
      const { store } = atRoot(context).replica;
      if (revision < 0 || (revision === 0) !== (after === '')) {
        throw badRequest('give both revision and after from the page before, or neither');
      }
      const cursor = { revision, after: Buffer.from(after, 'base64url').toString() };
      if (Buffer.byteLength(cursor.after) >= MAX_KEY_BYTES) throw badRequest('after is too long');
      const page = await pagesOf(store)(revision === 0 ? undefined : cursor);
      // Encoded, so that no secret's path is in a URL.
      const next = Buffer.from(page.next?.after ?? '').toString('base64url');
      return { data: { revision: page.revision, records: encodeRecords(page.records), next } };
    },
  },
});
