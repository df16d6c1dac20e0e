/** A secret as rows of text, and back. A row that nobody edits gives exactly the value it came from. */
import { messageOf } from '../../../../../common/errors.js';
import {
  type Json,
  type JsonObject,
  parseJson,
  stringifyJson,
} from '../../../../../common/json.js';

export interface Row {
  readonly id: number;
  readonly name: string;
  readonly text: string;
  readonly isJson: boolean;
  /** It was made by Add, so while it is blank it means nothing. */
  readonly isNew?: boolean;
}

let rowsMade = 0;

export const blankRow = (): Row => ({
  id: ++rowsMade,
  name: '',
  text: '',
  isJson: false,
  isNew: true,
});

export function textOf(value: Json): string {
  return typeof value === 'string' ? value : stringifyJson(value, 2);
}

export function rowsOf(data: JsonObject): Row[] {
  const rows = Object.entries(data).map(([name, value = null]) => {
    // A text area turns a carriage return into a line feed, so such text is edited in quotes.
    const isJson = typeof value !== 'string' || value.includes('\r');
    return { id: ++rowsMade, name, isJson, text: isJson ? stringifyJson(value, 2) : value };
  });
  return rows.length > 0 ? rows : [blankRow()];
}

/** No message quotes a value. */
export function dataOf(rows: readonly Row[]): JsonObject {
  const members = new Map<string, Json>();
  for (const { name, text, isJson, isNew } of rows) {
    if (isNew && name === '') {
      if (text === '') continue;
      throw new Error('A value has no key.');
    }
    if (members.has(name)) throw new Error(`The key "${name}" is there twice.`);
    try {
      members.set(name, isJson ? parseJson(text) : text);
    } catch (error) {
      throw new Error(`The value of "${name}": ${messageOf(error)}.`, { cause: error });
    }
  }
  return Object.fromEntries(members);
}
