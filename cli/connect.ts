/** For commands that make many calls, each of which is safe to repeat. */
import { ApiClient } from '../common/api/client.js';
import { Endpoint, NoAnswerError } from '../common/api/endpoint.js';
import { ApiError } from '../common/api/error.js';
import { httpTransport } from '../common/api/http.js';
import { SECOND } from '../common/duration.js';
import { backoff, sleep } from '../common/time.js';
import type { Connection } from './flags/client.js';

const ATTEMPTS = 6;

export function connect(connection: Connection): { api: ApiClient; close: () => void } {
  const endpoint = new Endpoint(connection);
  const transport = httpTransport((request) => endpoint.send(request));
  return { api: new ApiClient(transport, connection), close: () => endpoint.close() };
}

/** The server is down, sealed or limiting its callers, and has nothing against this request. */
export function isOutage(error: unknown): boolean {
  if (error instanceof NoAnswerError) return true;
  return error instanceof ApiError && [429, 502, 503, 504].includes(error.status);
}

export async function patiently<T>(step: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await step();
    } catch (error) {
      if (!isOutage(error) || attempt === ATTEMPTS) throw error;
    }
    await sleep(backoff(attempt, 250, 4 * SECOND));
  }
}
