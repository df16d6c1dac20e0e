/** Gives `keyturn backup` its pages, on any replica, and keeps track of the backups taken. */
import { rfc3339 } from '../../../../common/time.js';
import { encodeRecords } from '../../core/backup/format.js';
import { DECLARATION, declarations, recordBackup } from '../../core/backup/receipts.js';
import { pagesOf } from '../../core/backup/snapshot.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { MAX_KEY_BYTES } from '../../storage/keys.js';
import { NOT_IN_NAMESPACES, systemRoute } from '../route.js';

const pageRoute = systemRoute({
  pattern: 'backup',
  summary: 'Read one page of a snapshot of all records, encrypted as they are stored.',
  access: 'sudo',
  rootOnly: NOT_IN_NAMESPACES,
  fields: {
    revision: field.integer('From the first page. Zero begins a snapshot.', 0),
    after: field.string('From the page before, as its `next`.', ''),
    saved: field.boolean('Read no page, but record that a backup of this revision is safe.', false),
    restore: field.string('With saved: the id in core/restored, as that backup has it.'),
  },
  handlers: {
    async read(context, { revision, after, saved, restore }) {
      const { store } = context.replica;
      // This is a read, so that every token that can take a backup can also finish one.
      if (saved) {
        if (revision <= 0) throw badRequest('give the revision that the backup holds');
        await recordBackup(store, { revision, restore }, context.now);
        return { data: { revision } };
      }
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

const configRoute = systemRoute({
  pattern: 'backup/config',
  summary: 'Declare that backups are taken, so that rotations wait for them, and see the last one.',
  access: 'sudo',
  rootOnly: NOT_IN_NAMESPACES,
  fields: {
    declared: field.boolean('Whether backups are taken.'),
    declared_by_operator: field.boolean("The same, kept equal to the operator's --backups."),
  },
  handlers: {
    async read(context) {
      const { isDeclared, time, restore } = await context.backups();
      const declaration = await context.root.get(declarations, DECLARATION);
      return {
        data: {
          declared: isDeclared,
          declared_by_operator: declaration?.operator ?? false,
          last_backup_time: time === undefined ? undefined : rfc3339(time),
          last_restore_time: restore && rfc3339(restore.time),
          revision: context.transaction.snapshot,
        },
      };
    },
    async write(context, { declared, declared_by_operator: byOperator }) {
      const { root } = context;
      if ((declared ?? byOperator) === undefined) throw badRequest('missing declared');
      const before = await root.get(declarations, DECLARATION);
      const after = { api: declared ?? before?.api, operator: byOperator ?? before?.operator };
      if (declared === false && after.operator) {
        throw badRequest("the operator declares backups: change the chart's backup values instead");
      }
      root.put(declarations, DECLARATION, after);
    },
  },
});

export const backupRoutes = [pageRoute, configRoute];
