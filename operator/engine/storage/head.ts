/**
 * Every commit writes `head`: a format byte, the commit's random id, and its events, encrypted.
 * So one read tells whether a cache is current, and the store's history is the log of events.
 */
import { randomUUID } from 'node:crypto';
import type { JsonObject } from '../../../common/json.js';
import { type Barrier, fromLaterVersion } from './barrier.js';

export const HEAD_KEY = 'head';

const FORMAT = 1;
const HEADER_BYTES = 1 + 36;

export function newCommitId(): string {
  return randomUUID();
}

/** Of a commit that has no events. */
export function bareHead(id: string = newCommitId()): Buffer {
  return Buffer.from(String.fromCharCode(FORMAT) + id, 'latin1');
}

export function headValue(barrier: Barrier, id: string, events: readonly JsonObject[]): Buffer {
  const header = bareHead(id);
  if (events.length === 0) return header;
  return Buffer.concat([header, barrier.seal(HEAD_KEY, Buffer.from(JSON.stringify(events)))]);
}

export function commitIdOf(head: Buffer): string {
  return head.toString('latin1', 1, HEADER_BYTES);
}

export function eventsOf(barrier: Barrier, head: Buffer): JsonObject[] {
  if (head[0] !== FORMAT) throw fromLaterVersion(HEAD_KEY);
  if (head.length === HEADER_BYTES) return [];
  return JSON.parse(barrier.open(HEAD_KEY, head.subarray(HEADER_BYTES)).toString()) as JsonObject[];
}
