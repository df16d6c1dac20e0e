import { Agent, request } from 'node:http';
import { text } from 'node:stream/consumers';

const agent = new Agent({ keepAlive: true, maxSockets: 64 });

export interface CallOptions {
  token?: string;
  namespace?: string;
  headers?: Record<string, string>;
}

export type Http = ReturnType<typeof http>;

/** Calls a server as a plain HTTP client does. The path goes out as written, after `/v1/`. */
export function http(url: string, defaults: CallOptions = {}) {
  const call = (method: string, path: string, body?: unknown, options: CallOptions = {}) => {
    const { token, namespace, headers: extra } = { ...defaults, ...options };
    const headers = {
      ...(token && { 'x-vault-token': token }),
      ...(namespace && { 'x-vault-namespace': namespace }),
      ...(method === 'PATCH' && { 'content-type': 'application/merge-patch+json' }),
      ...extra,
    };
    const isRaw = typeof body === 'string' || Buffer.isBuffer(body);
    return new Promise<{ status: number; body: any; text: string }>((resolve, reject) => {
      request(url, { method, path: `/v1/${path}`, headers, agent }, (response) => {
        text(response)
          .then((raw) => ({
            status: response.statusCode!,
            body: /^[{[]/.test(raw) ? JSON.parse(raw) : raw,
            text: raw,
          }))
          .then(resolve, reject);
      })
        .on('error', reject)
        .end(isRaw ? body : JSON.stringify(body));
    });
  };
  /** Gives the body, and throws unless the call succeeded. */
  const must = async (...args: Parameters<typeof call>) => {
    const { status, body, text } = await call(...args);
    if (status >= 300) throw new Error(`${args[0]} ${args[1]} answered ${status}: ${text}`);
    return body;
  };
  return { call, must, with: (options: CallOptions) => http(url, { ...defaults, ...options }) };
}

/** Initialises and unseals Keyturn or OpenBao with one share. */
export async function initialize(url: string): Promise<{ rootToken: string; share: string }> {
  const api = http(url);
  const init = await api.must('PUT', 'sys/init', { secret_shares: 1, secret_threshold: 1 });
  await api.must('PUT', 'sys/unseal', { key: init.keys[0] });
  return { rootToken: init.root_token, share: init.keys[0] };
}
