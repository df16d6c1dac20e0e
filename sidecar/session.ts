/** The sidecar's token: logged in for when first needed, renewed early, replaced when refused. */
import { hash, randomBytes } from 'node:crypto';
import type { ApiClient } from '../common/api/client.js';
import { ApiError } from '../common/api/error.js';
import type { AuthInfo } from '../common/api/types.js';
import { HOUR, SECOND } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { KUBERNETES_AUTH_MOUNT } from '../common/names.js';
import { backoff, sleep } from '../common/time.js';

export interface SessionOptions {
  /** In the store's namespace, with no token. */
  readonly client: ApiClient;
  readonly serviceAccount: string;
  /** The store, as `namespace/name`, for messages. */
  readonly store: string;
  readonly readJwt: () => Promise<string>;
  readonly logger: Logger;
  /** Told of each attempt. */
  readonly onLogin?: (succeeded: boolean) => void;
}

export class LoginError extends Error {
  constructor(
    message: string,
    /** The engine said no, rather than nothing. */
    readonly refused: boolean,
  ) {
    super(message);
  }
}

/** A busy app must not turn a failing login into a storm of TokenReviews. */
const LOGIN_PAUSE = 250;

export class Session {
  /** It goes only into the sidecar's own calls about rewrapping. */
  readonly sidecarKey = randomBytes(32).toString('base64url');
  private onLogin?: () => void;
  /** Resolves at the first login. */
  readonly loggedIn = new Promise<void>((resolve) => (this.onLogin = resolve));
  private auth?: AuthInfo;
  private login?: Promise<string>;
  private failure?: { error: LoginError; at: number };
  private check?: Promise<void>;

  constructor(private readonly options: SessionOptions) {}

  /** Rejects with a LoginError. */
  async token(): Promise<string> {
    return this.auth?.client_token ?? this.logIn();
  }

  /**
   * For after a 403, which a policy gives as well as a dead token. True when `token` was dead, so
   * that the call is worth another try.
   */
  async discardIfInvalid(token: string): Promise<boolean> {
    if (this.auth?.client_token === token) {
      this.check ??= this.lookUp(token).finally(() => (this.check = undefined));
      await this.check;
    }
    return this.auth?.client_token !== token;
  }

  /** Renews near the middle of each lease, so that an outage has the other half to end in. */
  async keepAlive(signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted;) {
      try {
        await (this.auth ? this.renew(this.auth) : this.logIn());
        failures = 0;
        const lease = (this.auth?.lease_duration ?? 0) * SECOND || HOUR;
        await sleep(lease * (0.4 + Math.random() * 0.2), signal);
      } catch {
        await sleep(backoff(++failures, LOGIN_PAUSE, 10 * SECOND), signal);
      }
    }
  }

  private async lookUp(token: string): Promise<void> {
    const { status } = await this.options.client
      .with({ token })
      .send('read', 'auth/token/lookup-self');
    if (status === 403 && this.auth?.client_token === token) this.auth = undefined;
  }

  private async renew(auth: AuthInfo): Promise<void> {
    try {
      const client = this.options.client.with({ token: auth.client_token });
      const renewed = (await client.write('auth/token/renew-self')).auth;
      // A shorter lease than the first means that the token is near its greatest age.
      if (renewed && renewed.lease_duration >= auth.lease_duration * 0.9) return;
    } catch (error) {
      this.options.logger.debug({ err: error }, 'could not renew the token');
      if (!isRefusal(error)) throw error;
    }
    await this.logIn();
  }

  /** Replaces the token. The old one stays valid for whoever holds it. */
  logIn(): Promise<string> {
    if (this.failure && performance.now() - this.failure.at < LOGIN_PAUSE) {
      return Promise.reject(this.failure.error);
    }
    return (this.login ??= this.requestToken().finally(() => (this.login = undefined)));
  }

  private async requestToken(): Promise<string> {
    const { client, serviceAccount, store, readJwt, logger } = this.options;
    try {
      const jwt = (await readJwt()).trim();
      const path = `auth/${KUBERNETES_AUTH_MOUNT}/login`;
      const { auth } = await client.write(path, {
        role: serviceAccount,
        jwt,
        sidecar_key_sha256: hash('sha256', this.sidecarKey),
      });
      if (!auth) throw new Error('the answer holds no token');
      this.auth = auth;
      this.failure = undefined;
      this.onLogin?.();
      this.options.onLogin?.(true);
      logger.info({ store, serviceAccount }, 'logged in');
      return auth.client_token;
    } catch (cause) {
      const refused = isRefusal(cause);
      const advice = refused
        ? `. Check that the SecretStore is Ready and that its spec.access names ${serviceAccount}`
        : '';
      const who = `ServiceAccount ${serviceAccount} cannot log in to store ${store}`;
      const error = new LoginError(`${who}: ${messageOf(cause)}${advice}`, refused);
      if (error.message !== this.failure?.error.message) logger.warn(error.message);
      this.options.onLogin?.(false);
      this.failure = { error, at: performance.now() };
      throw error;
    }
  }
}

function isRefusal(error: unknown): boolean {
  return error instanceof ApiError && error.status < 500 && error.status !== 429;
}
