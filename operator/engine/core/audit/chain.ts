/**
 * The last member of each entry links it to the one before. Its `hash` is the SHA-256 of the line
 * up to that member, so it covers the entry's very bytes and the rest of the link.
 */
import { hash, randomBytes } from 'node:crypto';
import { hostname } from 'node:os';

/** Names one entry. */
export interface Head {
  /** Of its chain: when that began, in milliseconds since 1970, and a random part. */
  readonly id: string;
  /** From 1. */
  readonly seq: number;
  readonly hash: string;
}

export interface Link extends Head {
  readonly v: number;
  readonly replica: string;
  readonly prev?: string;
  /** On a chain's first entry: the newest entries of the chains that were there before it. */
  readonly after?: readonly Head[];
  /** How many entries the device failed to record since the one before. */
  readonly lost?: number;
}

export const CHAIN_FORMAT = 1;

const LINK_START = ',"chain":{';
const HASH_MEMBER_BYTES = ',"hash":""}}'.length + 64;

/** What one process writes to one device, until that device fails. */
export class Chain {
  head: Head | undefined;
  private readonly id: string;
  private readonly start: string;

  constructor(
    now: number,
    private readonly after: readonly Head[],
  ) {
    this.id = `${now}-${randomBytes(6).toString('hex')}`;
    const replica = JSON.stringify(hostname());
    this.start = `${LINK_START}"v":${CHAIN_FORMAT},"replica":${replica},"id":"${this.id}"`;
  }

  /** Makes a whole line of an entry that lacks its closing brace. */
  append(entry: string, lost = 0): string {
    const { head, after } = this;
    const seq = (head?.seq ?? 0) + 1;
    let text = `${entry}${this.start},"seq":${seq}`;
    if (head) text += `,"prev":"${head.hash}"`;
    else if (after.length > 0) text += `,"after":${JSON.stringify(after)}`;
    if (lost > 0) text += `,"lost":${lost}`;
    this.head = { id: this.id, seq, hash: hash('sha256', text) };
    return `${text},"hash":"${this.head.hash}"}}\n`;
  }
}

function isHead(value: unknown): value is Head {
  const { id, seq, hash } = (value ?? {}) as Record<string, unknown>;
  const fits = (text: unknown, form: RegExp): boolean =>
    typeof text === 'string' && form.test(text);
  return fits(id, /^\d+-[\da-f]+$/) && Number.isSafeInteger(seq) && fits(hash, /^[\da-f]{64}$/);
}

/** The end of a line is enough. Undefined when it does not end in a link. */
export function linkOf(line: Buffer): Link | undefined {
  const at = line.lastIndexOf(LINK_START);
  if (at < 0) return undefined;
  try {
    const text = line.toString('utf8', at + LINK_START.length - 1, line.length - 1);
    const link = JSON.parse(text) as Record<string, unknown>;
    const { after = [], replica } = link;
    const isWhole = Array.isArray(after) && after.every(isHead) && typeof replica === 'string';
    return isWhole && isHead(link) ? (link as unknown as Link) : undefined;
  } catch {
    return undefined;
  }
}

export function isIntact(line: Buffer): boolean {
  const ending = line.toString('latin1', Math.max(line.length - HASH_MEMBER_BYTES, 0));
  return ending === `,"hash":"${hash('sha256', line.subarray(0, -HASH_MEMBER_BYTES))}"}}`;
}

/** The time of the entry that these bytes begin with, if they begin with one. */
export function entryTimeOf(start: Buffer): number | undefined {
  const form = /^\{"time":"([^"]+)","type":"re(quest|sponse)"/;
  const time = form.exec(start.toString('latin1', 0, 80))?.[1];
  return time === undefined ? undefined : Date.parse(time);
}
