/**
 * Large bodies. Parsing stops the whole replica, and a dense body takes a hundred times as long as
 * its bytes took to arrive. So the sender is found first, and the body is measured before it is parsed.
 */
import type { IncomingMessage } from 'node:http';
import { finished } from 'node:stream/promises';
import { callerHungUp } from '../../common/api/error.js';
import { readBody } from '../../common/api/server.js';
import type { ApiRequest } from '../../common/api/types.js';
import { INPUT_LIMITS, type JsonLimits, type JsonObject } from '../../common/json.js';
import { checkPath } from '../engine/core/path.js';
import { STRANGERS } from '../engine/sdk/fair-queue.js';
import { Turns } from '../engine/storage/turns.js';
import { type Load, Share } from './load.js';
import type { Screening, Sender, Slots } from './slots.js';
import { decodeRequest, hasBody, type MeasuredBody, measureBody, TooDense } from './wire.js';

/** Messages of this size are bounded well enough by their number. */
export const ORDINARY_BYTES = 8192;
/** Parsed, the three bytes of `{},` take this many. */
export const BYTES_PER_VALUE = 64;

/** Room for the PGP keys of a rekey, which are the most that a route takes with no token. */
const STRANGER_BYTES = 2 * 2 ** 20;
const STRANGER_LIMITS: JsonLimits = { ...INPUT_LIMITS, values: 10_000 };
/** Logins and ACME messages are smaller, and never wait. */
const PROMPT_STRANGER_BYTES = 2 ** 16;

/** The largest batch has fewer values, and no map that a route takes has more keys. */
const DENSE = { values: 100_000, widest: 10_000 };
/** With these, a sender rests several times as long as its body held the replica up. */
const REST_PER_VALUE = 1 / 500;
const REST_PER_KEY = 1 / 125;
const REST_PER_STRANGER_BYTE = 1 / 10_000;

const TOO_LARGE = new Error('the body is too large for a stranger');

/** A body in chunks does not say how long it is. */
export function mayBeLarge(incoming: IncomingMessage): boolean {
  const { 'content-length': length, 'transfer-encoding': encoding } = incoming.headers;
  return hasBody(incoming) && (encoding !== undefined || Number(length) > ORDINARY_BYTES);
}

export class LargeBodies {
  /** For each team, and for all strangers together: one costly body at a time, and then a rest. */
  private readonly turns = new Turns();

  constructor(
    private readonly load: Load,
    private readonly slots: Slots,
    private readonly screen: Screening | undefined,
  ) {}

  /** Gives `work` the request, and holds its bytes until that is done. */
  async receive<T>(
    incoming: IncomingMessage,
    work: (request: ApiRequest) => Promise<T>,
  ): Promise<T> {
    const { screen, slots } = this;
    const { body_bytes: known, anonymous_bytes: anonymous } = this.load.budgets;
    const { head, sender } = await this.senderOf(incoming);
    // Its stream would never end.
    if (incoming.destroyed) throw callerHungUp();
    const share = sender
      ? new Share(known, ORDINARY_BYTES, sender.join('/'))
      : new Share(anonymous, ORDINARY_BYTES);
    try {
      const data = await (sender
        ? this.fromTeam(sender[0], incoming, share)
        : this.fromStranger(incoming, share));
      const request = { ...head, data };
      return await slots.run(request, () => work(request));
    } catch (error) {
      if (sender || !screen || !(error === TOO_LARGE || error instanceof TooDense)) throw error;
    } finally {
      share.hold(0);
    }
    await discard(incoming);
    checkPath(head.path);
    return slots.run(head, () => screen.refuse(head));
  }

  private async senderOf(
    incoming: IncomingMessage,
  ): Promise<{ head: ApiRequest; sender: Sender | undefined }> {
    try {
      const head = decodeRequest(incoming, undefined);
      return { head, sender: await this.slots.senderOf(head) };
    } catch (error) {
      await discard(incoming);
      throw error;
    }
  }

  private async fromTeam(
    team: string,
    incoming: IncomingMessage,
    share: Share,
  ): Promise<JsonObject> {
    const bytes = await read(incoming, share, Infinity);
    // No closure may hold this. Its text takes up to twice the bytes, and is in no budget.
    const body = measureBody(incoming, bytes, INPUT_LIMITS);
    const isDense = body.values > DENSE.values || body.widest > DENSE.widest;
    if (!isDense) return parseWithin(share, bytes, body);
    const weight = weightOf(bytes, body);
    const pause = body.values * REST_PER_VALUE + body.keys * REST_PER_KEY;
    return this.inTurn(team, incoming, (rest) => {
      // A body for which there is no room has cost nothing.
      share.take(weight);
      rest(pause);
      return measureBody(incoming, bytes, INPUT_LIMITS).parse();
    });
  }

  private async fromStranger(incoming: IncomingMessage, share: Share): Promise<JsonObject> {
    const bytes = await read(incoming, share, STRANGER_BYTES);
    const parse = (): JsonObject =>
      parseWithin(share, bytes, measureBody(incoming, bytes, STRANGER_LIMITS));
    if (!bytes || bytes.length <= PROMPT_STRANGER_BYTES) return parse();
    return this.inTurn(STRANGERS, incoming, (rest) => {
      rest(bytes.length * REST_PER_STRANGER_BYTE);
      return parse();
    });
  }

  /** `work` says for how many milliseconds the sender's next body must wait. */
  private async inTurn<T>(
    sender: string,
    { socket }: IncomingMessage,
    work: (rest: (milliseconds: number) => void) => T,
  ): Promise<T> {
    const endTurn = await this.turns.take(sender);
    let pause = 0;
    try {
      if (socket.destroyed) throw callerHungUp();
      return work((milliseconds) => (pause = milliseconds));
    } finally {
      setTimeout(endTurn, pause).unref();
    }
  }
}

function read(incoming: IncomingMessage, share: Share, most: number): Promise<Buffer | undefined> {
  return readBody(incoming, (size, expected) => {
    if (expected > most) throw TOO_LARGE;
    share.take(size, expected);
  });
}

function weightOf(bytes: Buffer | undefined, { values }: MeasuredBody): number {
  return (bytes?.length ?? 0) + BYTES_PER_VALUE * values;
}

function parseWithin(share: Share, bytes: Buffer | undefined, body: MeasuredBody): JsonObject {
  share.take(weightOf(bytes, body));
  return body.parse();
}

/** Many clients read no answer until they have sent all. The client's timeout bounds this. */
async function discard(incoming: IncomingMessage): Promise<void> {
  await finished(incoming.resume()).catch(() => undefined);
}
