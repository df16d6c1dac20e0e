/**
 * The answers of an app, as docs/reference/app-targets.md describes them. Nothing has a default, so
 * that an answer which leaves something out is never taken for the end of the data.
 */
import { isJsonArray, isJsonObject, type Json, type JsonObject } from '../../../common/json.js';

export const PROTOCOL = 1;

export interface Item {
  readonly id: string;
  readonly value: string;
  /** In base64, for a derived key. */
  readonly context?: string;
}

export interface Page {
  readonly items: readonly Item[];
  /** Absent at the end, where there are no items either. */
  readonly cursor?: string;
}

export interface Replacement {
  readonly id: string;
  readonly old: string;
  readonly new: string;
}

/** Says what is wrong with an answer, and quotes none of its values. */
export class AnswerError extends Error {}

/** The engine stores one of each, to go on from. */
const MAX_CURSOR_LENGTH = 4096;
const MAX_ID_LENGTH = 1024;
const MAX_NAME_LENGTH = 80;
const BASE64 = /^[A-Za-z\d+/]*={0,2}$/;

export const describeItem = (id: string): string =>
  `item ${JSON.stringify(id.slice(0, MAX_NAME_LENGTH))}`;

export function parseAnswer(answer: Json): JsonObject {
  if (!isJsonObject(answer) || typeof answer.protocol !== 'number') {
    throw new AnswerError(`has no "protocol": ${PROTOCOL}; check the target's port and path`);
  }
  if (answer.protocol !== PROTOCOL) {
    throw new AnswerError(`is of protocol ${answer.protocol}, and this sidecar has ${PROTOCOL}`);
  }
  return answer;
}

export function parsePage(answer: JsonObject): Page {
  const items = parseItems(answer);
  const { cursor, done } = answer;
  if (done === true) {
    // An app that calls every page the last one would otherwise hide all but the first.
    if (items.length === 0 && !cursor) return { items };
    throw new AnswerError('has "done": true beside items or a cursor; only an empty page ends');
  }
  if (isText(cursor, MAX_CURSOR_LENGTH)) return { items, cursor };
  throw new AnswerError(
    `has neither "done": true nor a "cursor" of 1 to ${MAX_CURSOR_LENGTH} characters`,
  );
}

export function parseItems({ items }: JsonObject): Item[] {
  if (!isJsonArray(items)) throw new AnswerError('has no array "items"');
  const ids = new Set<string>();
  return items.map(parseItem).map((item) => {
    if (ids.has(item.id)) throw new AnswerError(`has ${describeItem(item.id)} twice`);
    ids.add(item.id);
    return item;
  });
}

function parseItem(item: Json): Item {
  if (!isJsonObject(item) || !isText(item.id, MAX_ID_LENGTH)) {
    throw new AnswerError(
      `has an item whose "id" is no string of 1 to ${MAX_ID_LENGTH} characters`,
    );
  }
  const { id, value, context = null, ...others } = item;
  const wrong = (what: string): AnswerError => new AnswerError(`has ${describeItem(id)} ${what}`);
  if (typeof value !== 'string') throw wrong('with no string "value"');
  // Another member could hold a ciphertext that the app expects to be rewrapped.
  if (Object.keys(others).length > 0) throw wrong('with more than "id", "value" and "context"');
  if (context === null || context === '') return { id, value };
  if (typeof context === 'string' && BASE64.test(context)) return { id, value, context };
  throw wrong('with a "context" that is not base64');
}

function isText(value: unknown, maxLength: number): value is string {
  return typeof value === 'string' && value !== '' && value.length <= maxLength;
}
