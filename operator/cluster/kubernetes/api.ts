/**
 * Calls and watches through the client library, with what it lacks: deadlines, connections that
 * are used again, and errors that quote no Secret.
 */
import { STATUS_CODES } from 'node:http';
import { Agent } from 'node:https';
import * as k8s from '@kubernetes/client-node';
import { SECOND } from '../../../common/duration.js';
import { codeOf, messageOf, UsageError } from '../../../common/errors.js';
import { VERSION } from '../../../common/version.js';
import { type ApiKind, ObjectApi, typed } from './objects.js';

const DEADLINE = 15 * SECOND;
const PAGE_SIZE = 500;
const POOL = { keepAlive: true, timeout: 30 * SECOND };
const USER_AGENT = `keyturn/${VERSION}`;
/** The library takes its options by position. */
const _ = undefined;

/** In the shape that the library gives to the refusal of a watch. */
export function statusError(statusCode: number | undefined, message?: string): Error {
  return Object.assign(new Error(message), { statusCode });
}

export function hasStatus(error: unknown, ...statuses: unknown[]): boolean {
  return error instanceof Error && 'statusCode' in error && statuses.includes(error.statusCode);
}

export interface Collection {
  readonly kind: ApiKind;
  /** Without one, across the cluster. */
  readonly namespace?: string;
  readonly metadataOnly?: boolean;
}

type Key = Pick<k8s.V1ObjectMeta, 'namespace'> & { readonly name: string };

interface CallOptions {
  /** Replaces the default deadline. */
  readonly signal?: AbortSignal;
  readonly accept?: string;
  readonly subresource?: 'status';
}

/** The caller names the type of what it reads. */
export class KubernetesApi {
  private readonly pool = new Agent(POOL);
  private readonly discovered = {};

  private constructor(readonly config: k8s.KubeConfig) {}

  /** Uses the pod's ServiceAccount unless a file is named. Never the user's own kubeconfig. */
  static connect(kubeconfig?: string): KubernetesApi {
    const config = new k8s.KubeConfig();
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
  async get<T>(kind: ApiKind, metadata: Key, options?: CallOptions): Promise<T | undefined> {
    try {
      return (await this.client(options).read(typed(kind, { metadata }))) as T;
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** All pages of one consistent list. Only what `keep` makes of an item outlasts its page. */
  async list<T, Kept = T>(
    { kind, namespace, metadataOnly }: Collection,
    keep: (item: T) => Kept,
  ): Promise<{ metadata?: k8s.V1ListMeta; items: Kept[] }> {
    const client = this.client({ accept: accept(metadataOnly, 'List') });
    const read = client.list.bind(client, typed(kind, {}).apiVersion, kind, namespace);
    const items: Kept[] = [];
    for (let next: string | undefined; ;) {
      const page = await read(_, _, _, _, _, PAGE_SIZE, next);
      items.push(...((page.items as T[] | null) ?? []).map(keep));
      next = (page.metadata as { continue?: string }).continue;
      if (!next) return { metadata: page.metadata, items };
    }
  }

  create<T>(kind: ApiKind, object: object, options?: CallOptions): Promise<T> {
    return this.client(options).create(typed(kind, object)) as Promise<T>;
  }

  replace<T>(kind: ApiKind, object: object, options?: CallOptions): Promise<T> {
    return this.client(options).replace(typed(kind, object)) as Promise<T>;
  }

  /** A JSON merge patch, whose metadata names the object. */
  patch<T>(kind: ApiKind, patch: object): Promise<T> {
    const { MergePatch } = k8s.PatchStrategy;
    return this.client().patch(typed(kind, patch), _, _, _, _, MergePatch) as Promise<T>;
  }

  async delete(kind: ApiKind, metadata: Key, resourceVersion: string): Promise<void> {
    const options = Object.assign(new k8s.V1DeleteOptions(), {
      preconditions: { resourceVersion },
    });
    await this.client().delete(typed(kind, { metadata }), _, _, _, _, _, options);
  }

  /** The library's watch, and the path to give it. It waits only so long for the answer to begin. */
  async watcher({ kind, namespace, metadataOnly }: Collection): Promise<[k8s.Watch, string]> {
    const path = await this.client().specUriPath(typed(kind, { metadata: { namespace } }), 'list');
    const headers = { accept: accept(metadataOnly, ''), 'user-agent': USER_AGENT };
    const config = Object.create(this.config) as k8s.KubeConfig;
    config.applyToFetchOptions = async () => {
      const init = await this.config.applyToFetchOptions({ headers });
      return { ...init, agent: this.pooled(init.agent), timeout: DEADLINE };
    };
    return [new k8s.Watch(config), path];
  }

  get server(): string {
    return this.config.getCurrentCluster()?.server ?? '';
  }

  close(): void {
    this.pool.destroy();
  }

  private client(options: CallOptions = {}): ObjectApi {
    const configuration = k8s.createConfiguration({
      baseServer: new k8s.ServerConfiguration(this.server, {}),
      authMethods: { default: this.config },
      httpApi: k8s.wrapHttpLibrary({ send: (request) => this.send(request, options) }),
    });
    return new ObjectApi(configuration, this.discovered);
  }

  private async send(request: k8s.RequestContext, call: CallOptions): Promise<k8s.ResponseContext> {
    const { accept, subresource, signal = AbortSignal.timeout(DEADLINE) } = call;
    // The library's discovery calls come through here too, and have no body.
    if (subresource && request.getBody()) request.setUrl(`${request.getUrl()}/${subresource}`);
    if (accept) request.setHeaderParam('Accept', accept);
    request.setHeaderParam('User-Agent', USER_AGENT);
    request.setSignal(signal);
    request.setAgent(this.pooled(request.getAgent()));
    const isReused = Object.keys(this.pool.freeSockets).length > 0;
    let response: k8s.ResponseContext;
    try {
      response = await new k8s.IsomorphicFetchHttpLibrary().send(request).toPromise();
    } catch (error) {
      // The server closed an idle connection as we used it. All our writes are safe to repeat.
      if (isReused && codeOf(error) === 'ECONNRESET') return this.send(request, { signal });
      const why = signal.aborted ? 'no answer in time' : messageOf(error);
      const message = `Kubernetes could not be reached for ${describe(request)}: ${why}`;
      throw new Error(message, { cause: error });
    }
    if (response.httpStatusCode < 300) return response;
    throw await refusal(describe(request), response);
  }

  /** The library makes an agent for each call. Ours takes its certificates, which may be new. */
  private pooled(made: unknown): Agent {
    if (this.config.getCurrentCluster()?.proxyUrl) return made as Agent;
    this.pool.options = { ...(made as Agent).options, ...POOL };
    return this.pool;
  }
}

function describe(request: k8s.RequestContext): string {
  return `${request.getHttpMethod()} ${new URL(request.getUrl()).pathname}`;
}

function accept(metadataOnly: boolean | undefined, suffix: 'List' | ''): string {
  const partial = `application/json;as=PartialObjectMetadata${suffix};g=meta.k8s.io;v=v1,`;
  return `${metadataOnly ? partial : ''}application/json`;
}

async function refusal(call: string, response: k8s.ResponseContext): Promise<Error> {
  const status = response.httpStatusCode;
  const message = await response.body
    .text()
    .then((text) => (JSON.parse(text) as k8s.V1Status).message)
    .catch(() => undefined);
  // A complaint about a body can quote it. One about rights or quota does not.
  const mayQuote = /\/(secrets|tokenreviews)\b/.test(call) && !message?.includes('forbidden:');
  const cause = (mayQuote ? undefined : message) ?? STATUS_CODES[status] ?? '';
  return statusError(status, `Kubernetes answered ${status} to ${call}: ${cause}`);
}
