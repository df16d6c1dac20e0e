/** `sys/raw`: the stored records, decrypted, with none of the checks that their owners make. */
import { isUtf8 } from 'node:buffer';
import { isJsonArray, parseJson } from '../../../../common/json.js';
import { CUSTODY_RECORDS } from '../../core/seal/record.js';
import { listing } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, pageFields } from '../../sdk/fields.js';
import { routesFor } from '../../sdk/route.js';
import type { Database } from '../../storage/database.js';
import { MAX_RECORD_DEPTH } from '../../storage/records.js';
import { everything } from '../../storage/table.js';
import { RECORDS, View } from '../../storage/view.js';

const route = routesFor<Database>();

/** The other keys hold the seal and the keyring, and a wrong byte there loses the whole store. */
function recordKey(path: string): string {
  if ([RECORDS, CUSTODY_RECORDS].some((prefix) => path.startsWith(prefix))) return path;
  throw badRequest(`cannot access "${path}": records are under ${RECORDS} and ${CUSTODY_RECORDS}`);
}

function encodingOf(name: string): BufferEncoding {
  if (name !== '' && name !== 'base64') throw badRequest('encoding must be base64, or empty');
  return name || 'utf8';
}

function checkRecord(value: Buffer): void {
  try {
    const parsed = isUtf8(value) ? parseJson(value.toString(), MAX_RECORD_DEPTH) : null;
    if (isJsonArray(parsed) && parsed.length === 2 && Number.isInteger(parsed[0])) return;
  } catch {
    // Refused below.
  }
  throw badRequest('a value is the JSON text [format, record], as a read gives it');
}

export const rawRoutes = [
  route({
    pattern: ['sys/raw', 'sys/raw/{path*}'],
    summary: 'List, read, write or delete stored records.',
    fields: {
      path: field.string('The key in storage.', ''),
      value: field.string('The record.', ''),
      encoding: field.string('base64, or empty for text.', ''),
      ...pageFields,
    },
    handlers: {
      list: (database, { path, after, limit }) =>
        database.transact(async (transaction) => {
          const folder = path.replace(/[^/]$/, '$&/');
          return listing(
            await new View(transaction, '').children(everything, folder, { after, limit }),
          );
        }),
      read: (database, { path, encoding }) =>
        database.transact(async (transaction) => {
          const stored = await transaction.getBytes(recordKey(path));
          if (!stored) return undefined;
          const value = database.barrier.open(path, stored).toString(encodingOf(encoding));
          return { data: { value } };
        }),
      write: (database, { path, value, encoding }) =>
        database.transact((transaction) => {
          const record = Buffer.from(value, encodingOf(encoding));
          checkRecord(record);
          transaction.putBytes(recordKey(path), database.barrier.seal(path, record));
        }),
      delete: (database, { path }) =>
        database.transact((transaction) => transaction.delete(recordKey(path))),
    },
  }),
];
