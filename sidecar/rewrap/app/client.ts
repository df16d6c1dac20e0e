/** Calls the app on the pod's loopback address. It follows no redirect, and uses no proxy. */
import { isUtf8 } from 'node:buffer';
import { Agent, type IncomingMessage, request } from 'node:http';
import { SECOND } from '../../../common/duration.js';
import { codeOf } from '../../../common/errors.js';
import { type Json, JsonError, type JsonObject, parseJson } from '../../../common/json.js';
import type { AppTarget } from '../../../common/rotation/targets.js';
import { noteGarbage } from '../memory.js';
import { MIB } from '../pages/store.js';
import {
  AnswerError,
  type Item,
  type Page,
  parseAnswer,
  parseItems,
  parsePage,
  PROTOCOL,
  type Replacement,
} from './protocol.js';

const HOST = '127.0.0.1';
const ANSWER_TIMEOUT = 30 * SECOND;
const MAX_ANSWER_BYTES = 8 * MIB;
const MAX_ANSWER_DEPTH = 16;
const MAX_ANSWER_VALUES = 100_000;

const ADVICE: readonly [RegExp, string][] = [
  [/^3/, '; redirects are not followed'],
  [/^40[13]/, "; check the target's tokenFrom"],
  [/^40[45]/, "; check the target's port and path"],
  [/^413/, '; let the app take larger requests'],
];

export class StatusError extends Error {
  constructor(
    call: string,
    readonly status: number,
  ) {
    const advice = ADVICE.find(([statuses]) => statuses.test(String(status)))?.[1] ?? '';
    super(`the app answered ${call} with status ${status}${advice}`);
  }
}

class TooLargeError extends Error {}

export class AppClient {
  /** An idle connection is dropped from this side first, so that no request races its closing. */
  private readonly agent = new Agent({ keepAlive: true, timeout: SECOND });
  private readonly closed = new AbortController();
  private maxLimit = Infinity;

  constructor(
    private readonly spec: Pick<AppTarget, 'port' | 'path'>,
    private readonly token?: string,
    private readonly timeout = ANSWER_TIMEOUT,
  ) {}

  /** Asks for fewer items from then on if the answer is too large. */
  async list(cursor: string | undefined, wanted: number): Promise<Page> {
    const limit = Math.min(wanted, this.maxLimit);
    try {
      return await this.call('list', { cursor: cursor ?? null, limit }, parsePage);
    } catch (error) {
      if (!(error instanceof TooLargeError) || limit === 1) throw error;
      this.maxLimit = Math.ceil(limit / 8);
      return this.list(cursor, wanted);
    }
  }

  /** By id. Those that are gone are left out. */
  async read(ids: readonly string[]): Promise<Map<string, Item>> {
    const items = await this.call('read', { ids }, parseItems);
    const asked = new Set(ids);
    return new Map(items.filter(({ id }) => asked.has(id)).map((item) => [item.id, item]));
  }

  async replace(items: readonly Replacement[]): Promise<void> {
    await this.call('replace', { items }, () => undefined);
  }

  /** Ends a call that hangs. */
  close(): void {
    this.closed.abort();
    this.agent.destroy();
  }

  private async call<T>(
    name: string,
    fields: object,
    parse: (answer: JsonObject) => T,
  ): Promise<T> {
    const path = `${this.spec.path}/${name}`;
    const call = `POST ${HOST}:${this.spec.port}${path}`;
    const body = await this.post(call, path, JSON.stringify({ protocol: PROTOCOL, ...fields }));
    await noteGarbage(2 * body.length);
    try {
      return parse(parseAnswer(decode(body)));
    } catch (error) {
      if (!(error instanceof AnswerError)) throw error;
      throw new Error(`the app's answer to ${call} ${error.message}`, { cause: error });
    }
  }

  private async post(call: string, path: string, body: string): Promise<Buffer> {
    const { agent, token, spec, closed } = this;
    closed.signal.throwIfAborted();
    const headers = {
      'content-type': 'application/json',
      ...(token !== undefined && { authorization: `Bearer ${token}` }),
    };
    const outgoing = request({ host: HOST, port: spec.port, method: 'POST', path, headers, agent });
    const deadline = performance.now() + this.timeout;
    const timer = setTimeout(() => outgoing.destroy(), this.timeout + 1);
    try {
      const incoming = await new Promise<IncomingMessage>((resolve, reject) => {
        outgoing.on('response', resolve).on('error', reject).end(body);
      });
      if (incoming.statusCode !== 200) throw new StatusError(call, incoming.statusCode ?? 0);
      return await readBody(call, incoming);
    } catch (error) {
      outgoing.destroy();
      if (error instanceof StatusError || error instanceof TooLargeError) throw error;
      const isLate = performance.now() >= deadline;
      const cause = isLate ? `within ${this.timeout / SECOND} s` : explain(error);
      throw new Error(`the app gave no whole answer to ${call} ${cause}`, { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }
}

async function readBody(call: string, incoming: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of incoming) {
    bytes += chunk.length;
    if (bytes > MAX_ANSWER_BYTES) {
      throw new TooLargeError(`the app's answer to ${call} is over ${MAX_ANSWER_BYTES / MIB} MiB`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function decode(body: Buffer): Json {
  if (!isUtf8(body)) throw new AnswerError('is not UTF-8');
  try {
    return parseJson(body.toString(), MAX_ANSWER_DEPTH, MAX_ANSWER_VALUES);
  } catch (error) {
    if (!(error instanceof JsonError)) throw error;
    throw new AnswerError(`cannot be read (${error.message}); check the target's port and path`);
  }
}

function explain(error: unknown): string {
  const code = codeOf(error) ?? 'unknown cause';
  if (code === 'ECONNREFUSED') return `(${code}); it is not up yet, or listens on another port`;
  return code.startsWith('HPE_') ? `(${code}); that port does not speak plain HTTP` : `(${code})`;
}
