/** A stored record is the JSON `[format, record]`, encrypted by the barrier. */
import { MAX_JSON_DEPTH, parseJson } from '../../../common/json.js';
import { type Barrier, fromLaterVersion, UnreadableError } from './barrier.js';
import { storableJson, type Table } from './table.js';

/** A record may wrap the deepest body that a request can have. */
export const MAX_RECORD_DEPTH = MAX_JSON_DEPTH + 16;

export function encodeRecord(
  barrier: Barrier,
  key: string,
  format: number,
  record: unknown,
): Buffer {
  return barrier.seal(key, Buffer.from(storableJson([format, record])));
}

export function decodeRecord<T>(barrier: Barrier, key: string, table: Table<T>, value: Buffer): T {
  const text = barrier.open(key, value).toString();
  const [format, record] = parseJson(text, MAX_RECORD_DEPTH) as unknown as [number, unknown];
  if (format === table.format) return record as T;
  if (format > table.format) throw fromLaterVersion(key);
  if (table.upgrade) return table.upgrade(record, format);
  throw new UnreadableError(`the record ${key} has format ${format}, which nothing here can read`);
}
