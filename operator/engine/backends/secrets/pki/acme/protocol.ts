/** What all ACME routes share: the four directories, nonces, links and problem documents. */
import { type JsonObject, stringifyJson } from '../../../../../../common/json.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { type Route, route } from '../../../../sdk/route.js';
import { configOf } from './config.js';
import { type AcmeDirectory, DIRECTORY_FORMS, openDirectory } from './directory.js';
import { newNonce } from './nonces.js';
import { Problem } from './problem.js';

export interface Exchange {
  readonly context: RequestContext;
  readonly directory: AcmeDirectory;
  /** From the path alone. */
  readonly parameters: Readonly<Record<string, string | undefined>>;
}

export interface Answer {
  readonly status?: number;
  readonly body?: JsonObject;
  readonly raw?: Result['raw'];
  readonly location?: string;
  /** The URL of the resource that this one is part of. */
  readonly up?: string;
  /** The URL of a list's next page. */
  readonly next?: string;
  /** Tells the client to ask again soon. */
  readonly isUnderWay?: boolean;
}

export function inEachDirectory(...endings: string[]): string[] {
  return DIRECTORY_FORMS.flatMap((form) => endings.map((ending) => form + ending));
}

function json(contentType: string, body: JsonObject): Result['raw'] {
  return { contentType, bytes: Buffer.from(stringifyJson(body)) };
}

function resultOf(answer: Answer, nonce: string, directory: AcmeDirectory | undefined): Result {
  const { status, body, raw, location, up, next, isUnderWay } = answer;
  const link = [
    ...(up ? [`<${up}>;rel="up"`] : []),
    ...(next ? [`<${next}>;rel="next"`] : []),
    ...(directory ? [`<${directory.url}directory>;rel="index"`] : []),
  ];
  return {
    status,
    raw: body ? json('application/json', body) : raw,
    headers: {
      'replay-nonce': nonce,
      ...(link.length > 0 && { link }),
      ...(location && { location }),
      ...(isUnderWay && { 'retry-after': '1' }),
    },
  };
}

/** These need no token: a request is signed by an account's key instead. */
export function acmeRoute(
  operation: 'read' | 'write',
  endings: string[],
  summary: string,
  serve: (exchange: Exchange) => Answer | Promise<Answer>,
): Route {
  const handler = async (
    context: RequestContext,
    parameters: Exchange['parameters'],
  ): Promise<Result> => {
    const config = await configOf(context.storage);
    if (!config.enabled) return { status: 404 };
    let directory: AcmeDirectory | undefined;
    let answer: Answer;
    try {
      directory = await openDirectory(context.storage, config, context.path);
      answer = await serve({ context, directory, parameters });
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const { document, location } = error;
      answer = {
        status: document.status,
        location,
        raw: json('application/problem+json', document),
      };
    }
    return resultOf(answer, newNonce(config.nonceKey, context.now), directory);
  };
  const pattern = inEachDirectory(...endings);
  return route({
    pattern,
    summary,
    access: 'public',
    servesAccount: true,
    freeForm: true,
    handlers: { [operation]: handler },
  });
}
