/** Finds the table that a target means, and refuses one that could hide rows from a pass. */
import pg from 'pg';
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { checkWritable, columnFinder, pagingKey, writableReplica } from '../table.js';
import { parseSearchPath } from '../url/search-path.js';

export interface Column {
  readonly name: string;
  /** Without a length, since a cast to `varchar(n)` cuts a longer value short in silence. */
  readonly type: string;
  readonly textual: boolean;
  readonly nullable: boolean;
  readonly generated: boolean;
}

export interface Layout {
  /** Quoted, and with its schema. */
  readonly name: string;
  readonly oid: string;
  readonly place: readonly string[];
  readonly key: readonly string[];
  readonly columnOf: (name: string) => Column;
  /** For every transaction, since triggers and operators are looked up on it. */
  readonly searchPath: readonly string[];
  readonly isUtf8: boolean;
  /** It has triggers or rules, so an update may not store what it was given. */
  readonly hasTriggers: boolean;
}

interface Session {
  readonly database: string;
  readonly user: string;
  readonly path: string;
  readonly encoding: string;
}

interface Relation {
  readonly oid: string;
  readonly schema: string;
  readonly kind: string;
  readonly hasColumns: boolean;
}

export const quote = pg.escapeIdentifier;

const OTHER_KINDS: Partial<Record<string, string>> = {
  v: 'a view',
  m: 'a materialized view',
  f: 'a foreign table',
};

const SESSION = `SELECT current_database() AS database, current_user AS user,
  current_setting('search_path') AS path, current_setting('server_encoding') AS encoding`;

// Also in schemas that the user may not use, which the server's own lookup skips in silence.
const NAMESAKES = `
  SELECT c.oid::text, n.nspname AS schema, c.relkind AS kind,
    array(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid) @> $2 AS "hasColumns"
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relname = $1 AND c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relpersistence <> 't'
  ORDER BY n.nspname`;

const COLUMNS = `
  SELECT a.attname AS name, format_type(a.atttypid, -1) AS type,
    t.typcategory = 'S' AND t.typlen < 0 AS textual, NOT a.attnotnull AS nullable,
    a.attgenerated <> '' AS generated
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
  WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped`;

// An index does not span the tables that inherit from its own, though it does span partitions.
// One with a collation of its own lets in keys that the column's collation may hold to be equal.
const UNIQUE_INDEXES = `
  SELECT array(
    SELECT CASE WHEN o.collisdeterministic IS NOT FALSE OR o.oid = i.indcollation[k.place - 1]
      THEN a.attname::text ELSE '' END
    FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number
    LEFT JOIN pg_collation o ON o.oid = a.attcollation
    WHERE k.place <= i.indnkeyatts ORDER BY k.place) AS names
  FROM pg_index i JOIN pg_class c ON c.oid = i.indrelid
  WHERE i.indrelid = $1 AND i.indisunique AND i.indisvalid
    AND i.indpred IS NULL AND i.indexprs IS NULL
    AND (c.relkind = 'p' OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid))
  ORDER BY i.indisprimary DESC, i.indexrelid`;

// ORDER BY always uses a type's own order, but `>` is looked up on the search path. Without the
// schema of an extension such as citext, it would compare as text, and paging would skip rows.
const OPERATOR_SCHEMAS = `
  SELECT DISTINCT n.nspname AS name, has_schema_privilege(n.oid, 'USAGE') AS usable
  FROM pg_index i JOIN pg_opclass o ON o.oid = ANY (i.indclass::oid[])
    JOIN pg_namespace n ON n.oid = o.opcnamespace
  WHERE i.indrelid = $1 AND i.indisunique AND n.nspname <> 'pg_catalog'`;

const ATTACHMENTS = `
  WITH family AS (SELECT $1::oid AS oid UNION SELECT relid FROM pg_partition_tree($1::oid)
    UNION SELECT relid FROM pg_partition_ancestors($1::oid))
  SELECT EXISTS (SELECT FROM pg_subscription_rel JOIN family ON srrelid = family.oid) AS subscribed,
    EXISTS (SELECT FROM pg_trigger JOIN family ON tgrelid = family.oid WHERE NOT tgisinternal)
      OR EXISTS (SELECT FROM pg_rewrite WHERE ev_class = $1::oid) AS triggered`;

export function setSearchPath(schemas: readonly string[]): string {
  const path = schemas.filter((name) => name !== '').map(quote);
  return `SELECT set_config('search_path', ${pg.escapeLiteral(path.join())}, true)`;
}

/** Call it in a transaction. */
export async function readLayout(
  client: pg.Client,
  target: SqlTarget,
  urlPath: readonly string[] | undefined,
): Promise<Layout> {
  const ask = async <R extends object>(sql: string, ...values: unknown[]): Promise<R[]> =>
    (await client.query<R>(sql, values)).rows;
  const [session] = (await ask<Session>(SESSION)) as [Session];
  const path = (urlPath ?? parseSearchPath(session.path) ?? []).map((name) =>
    name === '$user' ? session.user : name,
  );
  const namesakes = await ask<Relation>(NAMESAKES, target.table, target.columns);
  const { oid, schema, kind } = chooseTable(target, namesakes, path, urlPath !== undefined);
  const otherKind = OTHER_KINDS[kind];
  if (otherKind) throw new Error(`${target.table} is ${otherKind}; name the table behind it`);

  const operators = await ask<{ name: string; usable: boolean }>(OPERATOR_SCHEMAS, oid);
  const denied = operators.find(({ usable }) => !usable);
  if (denied) throw new Error(`to compare keys, the user needs USAGE on schema ${denied.name}`);
  const searchPath = [...path, ...operators.map(({ name }) => name)];
  // The names of types depend on it too.
  await client.query(setSearchPath(searchPath));

  const columnOf = columnFinder(target, await ask<Column>(COLUMNS, oid));
  const indexes = (await ask<{ names: string[] }>(UNIQUE_INDEXES, oid)).map(({ names }) => names);
  const key = pagingKey(target, indexes, columnOf);
  for (const column of target.columns.map(columnOf)) {
    checkWritable(column, column.textual || ['bytea', 'json', 'jsonb'].includes(column.type));
  }

  const [attached] = await ask<{ subscribed: boolean; triggered: boolean }>(ATTACHMENTS, oid);
  if (attached?.subscribed && !target.allowReplica) {
    throw writableReplica(`table ${target.table} has a subscription and`);
  }
  return {
    name: `${quote(schema)}.${quote(target.table)}`,
    oid,
    place: [session.database, schema, target.table],
    key,
    columnOf,
    searchPath,
    isUtf8: session.encoding === 'UTF8',
    hasTriggers: attached?.triggered ?? true,
  };
}

/**
 * The app's user can have another search path than ours, or the app can set its own. So unless the
 * URL gives the path, a namesake anywhere in the database could be the table that is meant.
 */
function chooseTable(
  { schema, table }: SqlTarget,
  namesakes: readonly Relation[],
  path: readonly string[],
  isPathFromUrl: boolean,
): Relation {
  if (schema !== undefined && isPathFromUrl && !path.includes(schema)) {
    throw new Error(`sql.schema is ${schema}, but the URL names the schema ${path.join(', ')}`);
  }
  const searched = schema === undefined ? path : [schema];
  const onPath = searched.flatMap((name) => namesakes.filter((other) => other.schema === name));
  const [first] = onPath;
  if (!first) throw new Error(`table ${table} does not exist in schema ${searched.join(' or ')}`);

  const rivals = (schema !== undefined || isPathFromUrl ? onPath : namesakes).filter(
    (other) => other !== first && other.hasColumns,
  );
  if (rivals.length === 0) return first;
  const schemas = [first, ...rivals.slice(0, 4)].map((relation) => relation.schema);
  throw new Error(
    `table ${table} is in several schemas (${schemas.join(', ')}); ` +
      'set sql.schema, and add a target for each one that holds ciphertexts',
  );
}
