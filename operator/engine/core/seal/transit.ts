/** An auto seal whose key is a transit key of another Vault, OpenBao or Keyturn. */
import { ApiClient } from '../../../../common/api/client.js';
import { ApiError } from '../../../../common/api/error.js';
import { httpTransport } from '../../../../common/api/http.js';
import { HOUR, MINUTE, SECOND } from '../../../../common/duration.js';
import { messageOf, UsageError } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { backoff, sleep } from '../../../../common/time.js';
import { OutboundError } from '../../sdk/outbound.js';
import { OutboundClient, type OutboundSettings } from '../outbound/client.js';
import { type AutoSeal, SealUnavailableError } from './auto.js';

export interface TransitSealOptions {
  /** The key's own URL, such as `https://vault:8200/v1/transit/keys/keyturn`. */
  readonly keyUrl: string;
  /** This and `ca` are asked at each use, so that they can be replaced. */
  readonly token: () => string;
  readonly ca?: () => string;
  readonly outbound?: OutboundSettings;
}

const KEY_URL = /^(https?:\/\/[^/@]+)\/v1\/([\w./-]+)\/keys\/([\w.-]+)$/;
const VERSION = /^vault:v(\d+):/;

export function transitSeal({ keyUrl, token, ca, outbound }: TransitSealOptions): AutoSeal {
  const url = URL.canParse(keyUrl) ? new URL(keyUrl) : undefined;
  const [, origin, mount, name] = KEY_URL.exec(url?.href ?? '') ?? [];
  if (!origin || !mount || !name) {
    throw new UsageError(
      'a transit seal key is a URL such as https://vault:8200/v1/transit/keys/NAME',
    );
  }
  // Whoever starts the engine names the key, so it may be wherever the root namespace may connect.
  const asRoot = new OutboundClient(outbound, '');
  const transport = httpTransport(({ target, ...request }) =>
    asRoot.request(origin + target, { ...request, ca: ca?.() }),
  );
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
          const isAnswer = error instanceof ApiError && !(error instanceof OutboundError);
          if (isAnswer && error.status === 400) return undefined;
          throw unavailable(error);
        },
      ),
    isNewer: (fresh, stored) => versionOf(fresh) > versionOf(stored),
    maintain: (logger, signal) => renewToken(client, logger, signal),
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
