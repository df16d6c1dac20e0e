/** What a tidy removes, in the names of the API. This is a stored format. */
import { DAY, parseDuration, wholeSeconds } from '../../../../../../common/duration.js';
import { orUndefined } from '../../../../../../common/errors.js';
import type { JsonObject } from '../../../../../../common/json.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { withGiven } from '../fields.js';

const NO_EFFECT = 'Has no effect: no such records can come to be.';

export const tidyFields = {
  tidy_cert_store: field.boolean('Delete expired certificates.'),
  tidy_revoked_certs: field.boolean('Take expired certificates off the CRLs, and delete them.'),
  tidy_expired_issuers: field.boolean('Delete expired issuers but the default. Their keys stay.'),
  tidy_acme: field.boolean('Revoke idle ACME accounts, and delete those revoked earlier.'),
  tidy_invalid_certs: field.boolean(NO_EFFECT),
  tidy_revoked_cert_issuer_associations: field.boolean(NO_EFFECT),
  tidy_move_legacy_ca_bundle: field.boolean(NO_EFFECT),
  safety_buffer: field.duration('How long a certificate is kept after it expires.'),
  revoked_safety_buffer: field.duration('The same for a revoked one. By default, safety_buffer.'),
  issuer_safety_buffer: field.duration('The same for an issuer.'),
  acme_account_safety_buffer: field.duration('How long an account may be idle.'),
  pause_duration: field.string('How long to wait between pages of records.'),
  page_size: field.integer('Has no effect: a page is what one commit can hold.'),
};

export const DEFAULT_TIDY = {
  tidy_cert_store: false,
  tidy_revoked_certs: false,
  tidy_expired_issuers: false,
  tidy_acme: false,
  tidy_invalid_certs: false,
  tidy_revoked_cert_issuer_associations: false,
  tidy_move_legacy_ca_bundle: false,
  safety_buffer: 3 * DAY,
  issuer_safety_buffer: 365 * DAY,
  acme_account_safety_buffer: 30 * DAY,
  pause_duration: '0s',
  page_size: 1000,
};

export type TidySettings = Readonly<typeof DEFAULT_TIDY & { revoked_safety_buffer?: number }>;

export function tidySettings(before: TidySettings, input: Input<typeof tidyFields>): TidySettings {
  const settings = withGiven(before, input);
  for (const [name, value] of Object.entries(settings)) {
    if (name.endsWith('_buffer') && value === 0) {
      throw badRequest(`${name} must be greater than zero`);
    }
  }
  const pause = orUndefined(() => parseDuration(settings.pause_duration));
  if (pause === undefined || pause < 0) {
    throw badRequest('pause_duration must be a duration, and not negative');
  }
  return settings;
}

export function asksForWork(settings: TidySettings): boolean {
  return Object.values(settings).includes(true);
}

export function revokedBuffer(settings: TidySettings): number {
  return settings.revoked_safety_buffer ?? settings.safety_buffer;
}

export function describeTidy(settings: TidySettings): JsonObject {
  return {
    ...settings,
    safety_buffer: wholeSeconds(settings.safety_buffer),
    revoked_safety_buffer: wholeSeconds(revokedBuffer(settings)),
    issuer_safety_buffer: wholeSeconds(settings.issuer_safety_buffer),
    acme_account_safety_buffer: wholeSeconds(settings.acme_account_safety_buffer),
  };
}
