import type { JsonObject } from '../json.js';
import { ApiError, errorsOf } from './error.js';
import type { ApiResponse, Envelope, Operation, Transport } from './types.js';

export interface ClientOptions {
  readonly token?: string;
  readonly namespace?: string;
}

/** Calls the engine over any transport. The caller names the type of `data` that a route gives. */
export class ApiClient {
  constructor(
    private readonly transport: Transport,
    private readonly options: ClientOptions = {},
  ) {}

  with(options: ClientOptions): ApiClient {
    return new ApiClient(this.transport, { ...this.options, ...options });
  }

  /** Undefined when the route has nothing there. A missing mount or namespace is an error. */
  async read<T = JsonObject>(path: string, query: JsonObject = {}): Promise<T | undefined> {
    const response = await this.send('read', path, query);
    return isAbsent(response) ? undefined : envelopeOf<T>(response).data;
  }

  async list(path: string, query: JsonObject = {}): Promise<string[]> {
    const response = await this.send('list', path, query);
    return isAbsent(response) ? [] : (envelopeOf<{ keys?: string[] }>(response).data.keys ?? []);
  }

  async write<T = JsonObject>(path: string, data: JsonObject = {}): Promise<Envelope<T>> {
    return envelopeOf(await this.send('write', path, data));
  }

  async delete(path: string): Promise<void> {
    envelopeOf(await this.send('delete', path));
  }

  /** For callers that read the status themselves. */
  send(operation: Operation, path: string, data: JsonObject = {}): Promise<ApiResponse> {
    const { token, namespace = '' } = this.options;
    return this.transport({ operation, namespace, path, data, token });
  }
}

function isAbsent(response: ApiResponse): boolean {
  return response.status === 404 && errorsOf(response).length === 0;
}

function envelopeOf<T>(response: ApiResponse): Envelope<T> {
  if (response.status >= 300) throw ApiError.from(response);
  return (response.body ?? { data: {}, auth: null, warnings: null }) as unknown as Envelope<T>;
}
