/** What whoever runs the engine decides for every mount, and no namespace can change. */
import { UsageError } from '../../../../../../common/errors.js';

/** Anything but a clear no counts as yes. */
export function isPublicAcmeDisabled(): boolean {
  const { KEYTURN_DISABLE_PUBLIC_ACME: ours, VAULT_DISABLE_PUBLIC_ACME: stock } = process.env;
  return [ours, stock].some((value) => value && !/^(0|f|false)$/i.test(value));
}

/** A mount's setting would let its owner reach any port that the engine can. */
export function challengePort(): number {
  const text = process.env.KEYTURN_ACME_HTTP_PORT || '80';
  if (/^[1-9]\d{0,4}$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new UsageError('KEYTURN_ACME_HTTP_PORT must be a port number');
}
