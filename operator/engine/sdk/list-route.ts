import { listing } from './context.js';
import { pageFields } from './fields.js';
import { type Route, route } from './route.js';
import type { Table } from './storage.js';

/** Lists the names of a table's records, in pages. */
export function listRoute<T>(pattern: string, summary: string, table: Table<T>): Route {
  return route({
    pattern,
    summary,
    fields: pageFields,
    handlers: {
      list: async ({ storage }, page) => listing(await storage.children(table, '', page)),
    },
  });
}
