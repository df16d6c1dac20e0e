/** The server's messages can quote a document, so only its codes are passed on. */
import { MongoServerError } from 'mongodb';
import { EntryError } from '../pages/store.js';
import { TOO_LARGE } from './update.js';

const table = (rows: readonly [string, ...number[]][]): Map<number, string> =>
  new Map(rows.flatMap(([cause, ...codes]) => codes.map((code) => [code, cause] as const)));

const OF_THE_TARGET = table([
  ["the URL's user may not do this; it needs find and update on the collection", 13],
  ['the login was refused; check the user, the password and authSource', 11, 18, 334],
  ['a server cannot be reached, or is shutting down', 6, 7, 89, 91, 133, 9001, 11600],
  ['the server is no longer the primary', 189, 10107, 11602, 13435, 13436],
  ['a majority of the replica set did not answer in time', 50, 64, 100, 262],
  ['the query was ended, or the collection was dropped or renamed', 26, 43, 175, 237, 11601],
]);

const OF_A_DOCUMENT = table([
  [TOO_LARGE, 10334, 17419, 17420],
  ["the collection's validator refused the update", 121],
  ['a unique index refused the update', 11000],
  ['the field is part of the _id or of the shard key', 66, 31025],
]);

/** For one statement of an update. */
export function writeError(code: number): Error {
  if (OF_THE_TARGET.has(code)) return serverError(code);
  const cause = OF_A_DOCUMENT.get(code) ?? 'the database refused the update';
  return new EntryError(`${cause} (MongoDB error ${code})`);
}

export function withoutValues(error: unknown): unknown {
  return error instanceof MongoServerError ? serverError(Number(error.code)) : error;
}

function serverError(code: number): Error {
  return new Error(`${OF_THE_TARGET.get(code) ?? 'the database failed'} (MongoDB error ${code})`);
}
