import { SECOND } from '../../common/duration.js';
import type { Logger } from '../../common/logger.js';
import { sleep } from '../../common/time.js';
import type { KubernetesApi } from '../cluster/kubernetes/api.js';
import { type Certificates, type CertificateSettings, type Credentials } from './certificates.js';
import { ensureCertificates } from './certificates.js';
import type { OwnSecrets } from './own-secrets.js';
import { ensureWebhookTrust } from './webhook-trust.js';

/** Also the longest that pods are refused after some tool has overwritten a caBundle. */
const CHECK_EVERY = 10 * SECOND;

/** This replica's view of the certificates that all replicas share. */
export class TlsKeeper {
  private constructor(
    private readonly api: KubernetesApi,
    private readonly ensure: () => Promise<Certificates>,
    public current: Certificates,
  ) {}

  static async open(
    api: KubernetesApi,
    secrets: OwnSecrets,
    settings: CertificateSettings,
  ): Promise<TlsKeeper> {
    const ensure = (): Promise<Certificates> => ensureCertificates(secrets, settings, Date.now());
    const current = await ensure();
    await ensureWebhookTrust(api, current.serving.ca);
    return new TlsKeeper(api, ensure, current);
  }

  /** Renews and repairs until the signal aborts. A failure leaves the last good ones in use. */
  async run(
    serve: (next: Credentials) => void,
    logger: Logger,
    signal: AbortSignal,
    isClockInDoubt: () => boolean,
  ): Promise<void> {
    for (;;) {
      await sleep(CHECK_EVERY, signal);
      if (signal.aborted) return;
      // It would renew everybody's certificates, with dates that nobody else accepts.
      if (isClockInDoubt()) continue;
      try {
        const { serving } = this.current;
        const next = await this.ensure();
        // Trust comes first, so that the API server never meets a certificate that it doubts.
        await ensureWebhookTrust(this.api, next.serving.ca, serving.ca);
        if (next.serving.cert !== serving.cert) {
          serve(next.serving);
          logger.info('serving with a new certificate');
        }
        this.current = next;
      } catch (error) {
        logger.warn({ err: error }, 'could not check the certificates');
      }
    }
  }
}
