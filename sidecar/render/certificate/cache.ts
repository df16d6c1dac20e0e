/**
 * The pod's certificates. Files that ask for the same one get the same one, so that a certificate
 * in one file fits the key in another.
 */
import { X509Certificate } from 'node:crypto';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { SECOND } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import type { Clock } from '../../../common/time.js';

export interface Certificate {
  /** The engine's answer. */
  readonly data: JsonObject;
  readonly expiresAt: number;
  readonly renewAt: number;
}

export interface CertificateRequest {
  /** With its slash. */
  readonly mount: string;
  /** Such as `pki/issue/web`. */
  readonly route: string;
  readonly data: JsonObject;
}

/**
 * At 60 to 70% of what is left, by `chance` in [0, 1), so that pods which started together drift
 * apart. A clock that is behind the engine's cannot make more seem left than there ever was.
 */
export function renewalTime(from: number, until: number, now: number, chance: number): number {
  const left = Math.min(until - now, until - from);
  return now + Math.max(left * (0.6 + 0.1 * chance), SECOND);
}

export class CertificateCache {
  private readonly held = new Map<string, Certificate>();
  private readonly pending = new Map<string, Promise<Certificate>>();

  constructor(
    private readonly client: ApiClient,
    private readonly clock: Clock,
    /** Told the route of a certificate that has taken the place of another. */
    private readonly onReplaced: (route: string) => void,
  ) {}

  /** The one in hand, unless it is due or revoked. */
  get(request: CertificateRequest): Promise<Certificate> {
    const parameters = Object.entries(request.data).sort(([a], [b]) => (a < b ? -1 : 1));
    const key = JSON.stringify([request.route, parameters]);
    let pending = this.pending.get(key);
    if (!pending) {
      pending = this.refresh(key, request).finally(() => this.pending.delete(key));
      this.pending.set(key, pending);
    }
    return pending;
  }

  private async refresh(key: string, request: CertificateRequest): Promise<Certificate> {
    const old = this.held.get(key);
    if (old && this.clock() < old.renewAt && !(await this.isRevoked(request, old))) return old;

    const { data } = await this.client.write(request.route, request.data);
    const { validFrom, validTo } = leafOf(data);
    const now = this.clock();
    const expiresAt = Date.parse(validTo);
    if (expiresAt <= now) throw new Error("a new certificate has expired by this node's clock");
    const renewAt = renewalTime(Date.parse(validFrom), expiresAt, now, Math.random());

    for (const [other, each] of this.held) if (each.expiresAt <= now) this.held.delete(other);
    const fresh = { data, expiresAt, renewAt };
    this.held.set(key, fresh);
    if (old) this.onReplaced(request.route);
    return fresh;
  }

  /** A role may keep no record of what it issues. */
  private async isRevoked({ mount }: CertificateRequest, { data }: Certificate): Promise<boolean> {
    type Record = { revocation_time?: number };
    try {
      const record = await this.client.read<Record>(`${mount}cert/${data.serial_number as string}`);
      return Boolean(record?.revocation_time);
    } catch (error) {
      if (error instanceof ApiError && error.status < 500) return false;
      throw error;
    }
  }
}

/** A template may ask for DER, or for a bundle that starts with the key. */
function leafOf({ certificate }: JsonObject): X509Certificate {
  if (typeof certificate !== 'string') throw new Error('the engine gave no certificate');
  return new X509Certificate(
    certificate.includes('-----') ? certificate : Buffer.from(certificate, 'base64'),
  );
}
