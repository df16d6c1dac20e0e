/** An auto seal whose key is a transit key of another Vault, OpenBao or Keyturn. */
import { ApiClient } from '../../../../common/api/client.js';
import { Endpoint } from '../../../../common/api/endpoint.js';
import { ApiError } from '../../../../common/api/error.js';
import { httpTransport } from '../../../../common/api/http.js';
import { HOUR, MINUTE, SECOND } from '../../../../common/duration.js';
import { messageOf, UsageError } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { backoff, sleep } from '../../../../common/time.js';
import { type AutoSeal, SealUnavailableError } from './auto.js';

export interface TransitSealOptions {
  /** The key's own URL, such as `https://vault:8200/v1/transit/keys/keyturn`. */
  readonly keyUrl: string;
  /** Asked at each use, so that the token can be replaced. */
  readonly token: () => string;
  readonly caFile?: string;
}

const TIMEOUT = 10 * SECOND;
const VERSION = /^vault:v(\d+):/;

export function transitSeal({ keyUrl, token, caFile }: TransitSealOptions): AutoSeal {
  const url = URL.canParse(keyUrl) ? new URL(keyUrl) : undefined;
  const [, mount, name] = /^\/v1\/([\w./-]+)\/keys\/([\w.-]+)$/.exec(url?.pathname ?? '') ?? [];
  if (!url || !mount || !name || url.href !== url.origin + url.pathname) {
    throw new UsageError(
      'a transit seal key is a URL such as https://vault:8200/v1/transit/keys/NAME',
    );
  }
  const endpoint = new Endpoint({ address: url.origin, caFile });
  const transport = httpTransport((request) => endpoint.send(request, TIMEOUT));
  const client = (): ApiClient => new ApiClient(transport, { token: token() });
  const unavailable = (error: unknown): Error =>
    new SealUnavailableError(`cannot use the transit seal key: ${messageOf(error)}`);

  const call = async (
    action: string,
    input: Record<string, string>,
    output: string,
  ): Promise<string> => {
    const { data } = await client().write(`${mount}/${action}/${name}`, input);
    const value = data[output];
    if (typeof value !== 'string') throw new Error(`the answer has no ${output}`);
    return value;
  };
  const versionOf = (wrapped: Buffer): number => Number(VERSION.exec(wrapped.toString())?.[1]);

  return {
    type: 'transit',
    wrap: (rootKey) =>
      call('encrypt', { plaintext: rootKey.toString('base64') }, 'ciphertext').then(
        (ciphertext) => Buffer.from(ciphertext),
        (error: unknown) => Promise.reject(unavailable(error)),
      ),
    unwrap: (wrapped) =>
      call('decrypt', { ciphertext: wrapped.toString() }, 'plaintext').then(
        (plaintext) => Buffer.from(plaintext, 'base64'),
        (error: unknown) => {
          if (error instanceof ApiError && error.status === 400) return undefined;
          throw unavailable(error);
        },
      ),
    isNewer: (fresh, stored) => versionOf(fresh) > versionOf(stored),
    maintain: (logger, signal) =>
      renewToken(client, logger, signal).finally(() => endpoint.close()),
  };
}

/** The token is needed only at the next start, which may be months away. */
async function renewToken(
  client: () => ApiClient,
  logger: Logger,
  signal: AbortSignal,
): Promise<void> {
  const renew = async (): Promise<number> => {
    const self = await client().read<{ renewable: boolean }>('auth/token/lookup-self');
    if (!self?.renewable) return HOUR;
    const { auth } = await client().write('auth/token/renew-self');
    return Math.min(Math.max(((auth?.lease_duration ?? 0) * SECOND) / 3, SECOND), HOUR);
  };
  for (let failures = 0; !signal.aborted;) {
    try {
      await sleep(await renew(), signal);
      failures = 0;
    } catch (error) {
      logger.warn({ err: error }, "cannot renew the transit seal's token");
      await sleep(backoff(++failures, 2 * SECOND, 5 * MINUTE), signal);
    }
  }
}
