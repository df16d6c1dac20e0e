/**
 * What a backup holds, inside its encryption: lines of JSON. First a header, then `[key, base64]`
 * for each record in the order of the keys, and last their count and the SHA-256 of all before it.
 */
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { UsageError } from '../../../../common/errors.js';
import { rfc3339 } from '../../../../common/time.js';
import { VERSION } from '../../../../common/version.js';
import { compareKeys } from '../../storage/keys.js';
import type { ReadPage, SnapshotPage, StoredRecord } from './snapshot.js';

const FORMAT = 1;
const NEWLINE = 0x0a;
/** Well above the line of the largest record. */
const MAX_LINE_BYTES = 16 * 2 ** 20;

const versionSchema = z.object({ keyturnBackup: z.int().positive() });
const headerSchema = z.object({ release: z.string(), time: z.iso.datetime(), revision: z.int() });
const recordSchema = z.tuple([z.string().min(1), z.string()]);
const trailerSchema = z.object({ records: z.int(), sha256: z.string() });

export type Summary = z.infer<typeof headerSchema> & z.infer<typeof trailerSchema>;

/** The file cannot be restored, and trying again will not help. */
export class BackupError extends UsageError {}

export function damagedBackup(cause: string): BackupError {
  return new BackupError(`the backup is damaged or cut short: ${cause}`);
}

export function encodeRecords(records: readonly StoredRecord[]): string {
  return records.map(({ key, value }) => lineOf([key, value.toString('base64')])).join('');
}

export function decodeRecords(text: string): StoredRecord[] {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => recordOf(Buffer.from(line)));
}

/** `summary` resolves once `content` has been read to its end. */
export function encodeBackup(
  readPage: ReadPage,
  now: number,
): { content: AsyncIterable<Buffer>; summary: Promise<Summary> } {
  let done: (summary: Summary) => void = () => undefined;
  const summary = new Promise<Summary>((resolve) => (done = resolve));
  return { content: contentOf(readPage, now, done), summary };
}

async function* contentOf(
  readPage: ReadPage,
  now: number,
  done: (summary: Summary) => void,
): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  const hashed = (text: string): Buffer => {
    hash.update(text);
    return Buffer.from(text);
  };
  let page: SnapshotPage | undefined = await readPage();
  const header = { release: VERSION, time: rfc3339(now), revision: page.revision };
  yield hashed(lineOf({ keyturnBackup: FORMAT, ...header }));
  let records = 0;
  while (page) {
    records += page.records.length;
    yield hashed(encodeRecords(page.records));
    page = page.next && (await readPage(page.next));
  }
  const trailer = { records, sha256: hash.digest('hex') };
  yield Buffer.from(lineOf(trailer));
  done({ ...header, ...trailer });
}

/** What `visit` was given can be trusted only once this has resolved. */
export async function decodeBackup(
  chunks: AsyncIterable<Uint8Array>,
  visit: (record: StoredRecord) => void | Promise<void>,
): Promise<Summary> {
  const hash = createHash('sha256');
  let header: z.infer<typeof headerSchema> | undefined;
  let trailer: z.infer<typeof trailerSchema> | undefined;
  let records = 0;
  let lastKey = '';
  for await (const line of linesOf(chunks)) {
    if (trailer) throw damagedBackup('something follows its end');
    if (!header) {
      header = headerOf(line);
    } else if (line.toString('latin1', 0, 1) === '[') {
      const record = recordOf(line);
      if (compareKeys(record.key, lastKey) <= 0) throw damagedBackup('records are out of order');
      lastKey = record.key;
      records++;
      await visit(record);
    } else {
      trailer = parsed(trailerSchema, line);
      continue;
    }
    hash.update(line);
  }
  if (!header || !trailer) throw damagedBackup('its end is missing');
  if (trailer.records !== records || trailer.sha256 !== hash.digest('hex')) {
    throw damagedBackup('its checksum does not match');
  }
  return { ...header, ...trailer };
}

function lineOf(value: unknown): string {
  return `${JSON.stringify(value)}\n`;
}

function headerOf(line: Buffer): z.infer<typeof headerSchema> {
  const foreign = (): Error => new BackupError('the file is encrypted, but is no Keyturn backup');
  const { keyturnBackup: format } = parsed(versionSchema, line, foreign);
  if (format === FORMAT) return parsed(headerSchema, line);
  throw new BackupError(`the backup has format ${format}, from a later release of Keyturn`);
}

function recordOf(line: Buffer): StoredRecord {
  const [key, value] = parsed(recordSchema, line);
  return { key, value: Buffer.from(value, 'base64') };
}

/** A parser's own message would quote the line. */
function parsed<T>(
  schema: z.ZodType<T>,
  line: Buffer,
  failure: () => Error = () => damagedBackup('a line is malformed'),
): T {
  try {
    return schema.parse(JSON.parse(line.toString()));
  } catch {
    throw failure();
  }
}

/** Each line keeps its line break. */
async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let rest = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = Buffer.concat([rest, chunk]);
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      yield rest.subarray(0, end + 1);
      rest = rest.subarray(end + 1);
    }
    if (rest.length > MAX_LINE_BYTES) throw damagedBackup('a line is too long');
  }
  if (rest.length > 0) yield rest;
}
