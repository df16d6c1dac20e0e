/** The app of a scenario. Each keeps numbered records in two parts: two folders, or two columns. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileTarget, sqlTarget } from '../../integration/rotation/support.js';
import type { Database } from '../../support/databases.js';
import type { Scenario } from './scenario.js';

export const PARTS = ['first', 'second'] as const;
export type Part = (typeof PARTS)[number];

export interface App {
  readonly target: object;
  add(part: Part, id: number, stored: string): Promise<void>;
  read(part: Part): Promise<Map<number, string>>;
  /** Reads a part, and a moment later saves what it read. */
  resave(part: Part): Promise<void>;
  close(): void;
}

export function filesApp(scenario: Scenario, volume: string): App {
  const { name, writer, mistake, writeMode, allowGrowth, ignoreUnreadable } = scenario;
  const folder = (part: Part) => join(volume, name, part);
  const log = (part: Part) => join(folder(part), 'all.rec');
  const open = new Map<Part, number>();
  for (const part of PARTS) {
    fs.mkdirSync(folder(part), { recursive: true });
    if (writer === 'append') open.set(part, fs.openSync(log(part), 'a'));
    if (writer === 'open without O_APPEND') open.set(part, fs.openSync(log(part), 'w'));
  }
  const patterns: Record<string, string[]> = {
    typo: ['first/*.rec', 'second/*.rce'],
    'typo in an alternative': ['{first,secnod}/*.rec'],
    'place left out': ['first'],
  };
  const paths = (patterns[mistake ?? ''] ?? ['first', 'sec*/**/*.rec']).map(
    (pattern) => `/data/${name}/${pattern}`,
  );
  const files = mistake === 'no writeMode' ? { paths } : { paths, writeMode, allowGrowth };

  return {
    target: fileTarget([], { files, ignoreUnreadable }),
    async add(part, id, stored) {
      const line = `${id}\t${stored}\n`;
      const fd = open.get(part);
      if (writer === 'none') fs.writeFileSync(join(folder(part), `${id}.rec`), stored, 'latin1');
      else if (fd === undefined) fs.appendFileSync(log(part), line);
      else {
        // As a buffer that fills up halfway through a line.
        fs.writeSync(fd, line.slice(0, 50));
        await setTimeout(20);
        fs.writeSync(fd, line.slice(50));
      }
    },
    async read(part) {
      const text = (file: string) => fs.readFileSync(join(folder(part), file), 'latin1');
      const records =
        writer === 'none'
          ? fs.readdirSync(folder(part)).map((file) => [file, text(file)])
          : text('all.rec')
              .split('\n')
              .slice(0, -1)
              .map((line) => line.split('\t'));
      return new Map(records.map(([id, stored]) => [parseInt(id!), stored!]));
    },
    async resave(part) {
      const fd = fs.openSync(log(part), 'r');
      const head = Buffer.alloc(40);
      fs.readSync(fd, head);
      await setTimeout(300);
      fs.writeFileSync(`${log(part)}.new`, Buffer.concat([head, fs.readFileSync(fd)]));
      fs.closeSync(fd);
      fs.renameSync(`${log(part)}.new`, log(part));
    },
    close: () => open.forEach((fd) => fs.closeSync(fd)),
  };
}

export async function tableApp(scenario: Scenario, { query }: Database): Promise<App> {
  const { name, mistake, ignoreUnreadable } = scenario;
  await query(`CREATE TABLE ${name} (id int PRIMARY KEY, first bytea, second bytea, note text)`);
  const columns: Record<string, string[]> = {
    'wrong column': ['first', 'note'],
    'missing column': ['first', 'secnod'],
    'place left out': ['first'],
  };
  const sql = { columns: columns[mistake ?? ''] ?? PARTS, batchSize: 5 };
  const rowsOf = (part: Part) =>
    query(`SELECT id, ${part} AS stored FROM ${name} WHERE ${part} IS NOT NULL`);

  return {
    target: sqlTarget('postgres', name, sql, { ignoreUnreadable }),
    async add(part, id, stored) {
      const values = [id, Buffer.from(stored, 'latin1')];
      await query(`INSERT INTO ${name} (id, ${part}, note) VALUES (?, ?, 'paid')`, values);
    },
    read: async (part) =>
      new Map((await rowsOf(part)).map(({ id, stored }) => [id, stored.toString('latin1')])),
    async resave(part) {
      const rows = await rowsOf(part);
      await setTimeout(100);
      for (const { id, stored } of rows) {
        await query(`UPDATE ${name} SET ${part} = ? WHERE id = ?`, [stored, id]);
      }
    },
    close: () => undefined,
  };
}
