/**
 * Plain JSON calls to the API server, with the client library's credentials. Its generated calls
 * have no deadline, open a connection each time, and put response bodies in their errors.
 */
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { Agent, request, type RequestOptions } from 'node:https';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { KubeConfig } from '@kubernetes/client-node';
import { SECOND } from '../../../common/duration.js';
import { codeOf, messageOf, UsageError } from '../../../common/errors.js';
import { VERSION } from '../../../common/version.js';

const DEADLINE = 15 * SECOND;
const PAGE_SIZE = 500;

const CONTENT_TYPES = {
  POST: 'application/json',
  PUT: 'application/json',
  DELETE: 'application/json',
  PATCH: 'application/merge-patch+json',
};

export class KubernetesError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof KubernetesError && statuses.includes(error.status);
}

export interface CallOptions {
  /** Replaces the default deadline. */
  readonly signal?: AbortSignal;
  readonly accept?: string;
}

export interface Listing<T> {
  readonly items: readonly T[];
  readonly resourceVersion: string;
}

interface Page<T> {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: readonly T[] | null;
}

/** The caller names the type of what a path gives. */
export class KubernetesApi {
  private readonly agent = new Agent({ keepAlive: true, timeout: 30 * SECOND });

  private constructor(private readonly config: KubeConfig) {}

  /** Uses the pod's ServiceAccount unless a file is named. Never the user's own kubeconfig. */
  static connect(kubeconfig?: string): KubernetesApi {
    const config = new KubeConfig();
    if (kubeconfig !== undefined) {
      try {
        config.loadFromFile(kubeconfig);
      } catch (error) {
        // A parser's message would quote the file, credentials included.
        throw new UsageError(`cannot read ${kubeconfig}: ${codeOf(error) ?? 'not a kubeconfig'}`);
      }
    } else if (process.env.KUBERNETES_SERVICE_HOST) {
      config.loadFromCluster();
    } else {
      throw new UsageError('not running in a pod: name a cluster with --kubeconfig');
    }
    if (!config.getCurrentCluster()?.server.startsWith('https://')) {
      throw new UsageError('the current context of the kubeconfig names no https:// server');
    }
    return new KubernetesApi(config);
  }

  /** Undefined when there is no such object. */
  async get<T>(path: string, options: CallOptions = {}): Promise<T | undefined> {
    try {
      return (await json(await this.open('GET', path, undefined, options))) as T;
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** All pages of one consistent list. */
  async list<T>(path: string, accept?: string): Promise<Listing<T>> {
    const items: T[] = [];
    for (let next = ''; ;) {
      const query = `?limit=${PAGE_SIZE}&continue=${encodeURIComponent(next)}`;
      const response = await this.open('GET', path + query, undefined, { accept });
      const page = (await json(response)) as Page<T>;
      items.push(...(page.items ?? []));
      if (!page.metadata.continue) return { items, resourceVersion: page.metadata.resourceVersion };
      next = page.metadata.continue;
    }
  }

  /** A PATCH is a JSON merge patch. */
  async write<T>(
    method: keyof typeof CONTENT_TYPES,
    path: string,
    body: object,
    options: CallOptions = {},
  ): Promise<T> {
    const payload = { type: CONTENT_TYPES[method], text: JSON.stringify(body) };
    return (await json(await this.open(method, path, payload, options))) as T;
  }

  /** The values of a streamed answer, one to a line. */
  async *stream<T>(path: string, options: CallOptions): AsyncGenerator<T> {
    const response = await this.open('GET', path, undefined, options);
    try {
      for await (const line of createInterface({ input: response })) yield JSON.parse(line) as T;
    } finally {
      response.destroy();
    }
  }

  close(): void {
    this.agent.destroy();
  }

  private async open(
    method: string,
    path: string,
    payload: { type: string; text: string } | undefined,
    { accept = 'application/json', signal = AbortSignal.timeout(DEADLINE) }: CallOptions,
  ): Promise<IncomingMessage> {
    const headers = { accept, 'user-agent': `keyturn/${VERSION}` };
    const options: RequestOptions = {
      method,
      signal,
      headers: payload ? { ...headers, 'content-type': payload.type } : headers,
    };
    await this.config.applyToHTTPSOptions(options);
    const { server = '', proxyUrl } = this.config.getCurrentCluster() ?? {};
    if (!proxyUrl) options.agent = this.agent;

    const call = `${method} ${path.replace(/\?.*/, '')}`;
    const response = await send(server.replace(/\/$/, '') + path, options, payload?.text).catch(
      (error: unknown) => {
        const cause = signal.aborted ? 'no answer in time' : messageOf(error);
        throw new Error(`Kubernetes could not be reached for ${call}: ${cause}`);
      },
    );
    if ((response.statusCode ?? 0) < 300) return response;
    throw await refusal(call, response);
  }
}

async function send(url: string, options: RequestOptions, text = ''): Promise<IncomingMessage> {
  for (;;) {
    const outgoing = request(url, options);
    // Node frames a DELETE's body only when told its length.
    if (text) outgoing.setHeader('content-length', Buffer.byteLength(text));
    // Once there is a response, a failure reaches whoever reads it.
    outgoing.on('error', () => undefined).end(text);
    try {
      const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
      return response;
    } catch (error) {
      // The server closed an idle connection as we used it. All our writes are safe to repeat.
      if (!outgoing.reusedSocket || codeOf(error) !== 'ECONNRESET') throw error;
    }
  }
}

async function refusal(call: string, response: IncomingMessage): Promise<KubernetesError> {
  const { statusCode = 0, statusMessage = '' } = response;
  const body = (await json(response).catch(() => null)) as { message?: string } | null;
  // A complaint about a body can quote it. One about rights or quota does not.
  const mayQuote =
    /\/(secrets|tokenreviews)\b/.test(call) && !body?.message?.includes('forbidden:');
  const cause = mayQuote ? statusMessage : (body?.message ?? statusMessage);
  return new KubernetesError(statusCode, `Kubernetes answered ${statusCode} to ${call}: ${cause}`);
}
