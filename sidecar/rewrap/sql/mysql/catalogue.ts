/** Finds the table that a target means, and refuses one that could hide rows from a pass. */
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { checkWritable, columnFinder, pagingKey } from '../table.js';
import { type Client, selectText } from './connect.js';
import { BINARY, quote, textLiteral } from './literals.js';

export interface Column {
  readonly name: string;
  readonly type: string;
  /** Empty for a binary column, and for MySQL's JSON. */
  readonly charset: string;
  readonly nullable: boolean;
  readonly generated: boolean;
  /** Has ON UPDATE CURRENT_TIMESTAMP. */
  readonly stamped: boolean;
}

export interface Layout {
  /** Quoted, and with its database. */
  readonly name: string;
  readonly place: readonly string[];
  readonly key: readonly string[];
  readonly columns: readonly Column[];
  readonly columnOf: (name: string) => Column;
}

const TEXTUAL = /char$|text$|^json$/;
const INEXACT = /^(float|double)$/;
/** Their rows are elsewhere or nowhere, so no index keeps a key from repeating. */
const INDIRECT_ENGINES = /^(federated|connect|spider|sphinx|mrg_myisam|blackhole)$/i;

export async function readLayout(
  client: Client,
  target: SqlTarget,
  urlDatabase: string | undefined,
): Promise<Layout> {
  const { table, schema = urlDatabase } = target;
  if (!schema) throw new Error('the URL names no database; add one, or set sql.schema');
  const about = (view: string, fields: string, database = schema): Promise<string[][]> =>
    selectText(
      client,
      `SELECT ${fields} FROM information_schema.${view}
      WHERE TABLE_SCHEMA = ${textLiteral(database)} AND TABLE_NAME = ${textLiteral(table)}`,
    );

  const [[kind, engine = '', database = schema] = []] = await about(
    'TABLES',
    'TABLE_TYPE, ENGINE, TABLE_SCHEMA',
  );
  if (!kind) throw new Error(`table ${table} does not exist in ${schema}, or is not visible`);
  if (urlDatabase !== undefined && urlDatabase !== schema) {
    const [[other = database] = []] = await about('TABLES', 'TABLE_SCHEMA', urlDatabase);
    if (other !== database) {
      throw new Error(
        `sql.schema is ${schema}, but the URL names ${other}, which has ${table} too`,
      );
    }
  }
  if (kind.includes('VIEW')) throw new Error(`${table} is a view; name the table behind it`);
  if (INDIRECT_ENGINES.test(engine)) {
    throw new Error(`table ${table} has the engine ${engine}; name the table that holds the rows`);
  }
  if (kind === 'SYSTEM VERSIONED' && !target.ignoreHistory) {
    throw new Error(
      `table ${table} is system-versioned, and its past rows cannot be rewrapped; ` +
        'set sql.ignoreHistory to accept that they stop decrypting',
    );
  }

  const described = await about(
    'COLUMNS',
    'COLUMN_NAME, DATA_TYPE, CHARACTER_SET_NAME, IS_NULLABLE, GENERATION_EXPRESSION, EXTRA',
  );
  const columns = described.map(
    ([name = '', type = '', charset = '', nullable, expression = '', extra = '']) => ({
      name,
      type,
      charset,
      nullable: nullable === 'YES',
      generated: expression !== '',
      stamped: /on update/i.test(extra),
    }),
  );
  const rowEnd = described.find(([, , , , expression]) => expression === 'ROW END')?.[0];
  const name = `${quote(schema)}.${quote(table)}`;
  const columnOf = columnFinder(target, columns);
  const key = pagingKey(target, await uniqueIndexes(client, name, rowEnd), columnOf);
  const inexact = key.find((column) => INEXACT.test(columnOf(column).type));
  if (inexact !== undefined) {
    throw new Error(
      `cannot page by the floating-point column ${inexact}; ` +
        'set primaryKey to other NOT NULL columns with a unique index, or use an app target',
    );
  }
  for (const column of target.columns.map(columnOf)) {
    checkWritable(column, TEXTUAL.test(column.type) || BINARY.test(column.type));
  }
  return { name, place: [database, table], key, columns, columnOf };
}

/** System versioning adds `rowEnd` to every unique index, and it is the same in all current rows. */
async function uniqueIndexes(client: Client, table: string, rowEnd?: string): Promise<string[][]> {
  const indexes = new Map<string, string[]>();
  for (const row of await selectText(client, `SHOW INDEX FROM ${table} WHERE Non_unique = 0`)) {
    const [, , index = '', , column = '', , , prefixLength, , , kind] = row;
    if (column === rowEnd) continue;
    // Only these two kinds can be on TEXT, BLOB or any other key that is too long to sort whole.
    const isOrdered = prefixLength === '' && kind !== 'HASH';
    indexes.set(index, [...(indexes.get(index) ?? []), isOrdered ? column : '']);
  }
  return [...indexes.values()];
}
