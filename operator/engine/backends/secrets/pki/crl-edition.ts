/** The settings of a mount's CRLs, and the number and time that they carry. */
import { MINUTE, parseDuration, SECOND } from '../../../../../common/duration.js';
import type { Job, MountContext } from '../../../sdk/context.js';
import { defineTable, type Storage } from '../../../sdk/storage.js';
import { type Edition, editions, ONLY } from './records.js';

/** Durations are kept as they were written, since Vault answers with that. */
const DEFAULTS = {
  expiry: '72h',
  disable: false,
  ocsp_disable: false,
  ocsp_expiry: '12h',
  auto_rebuild: false,
  auto_rebuild_grace_period: '12h',
  enable_delta: false,
  delta_rebuild_interval: '15m',
  allow_expired_cert_revocation: false,
};

export type CrlConfig = Readonly<typeof DEFAULTS>;

export const crlConfigs = defineTable<CrlConfig>({ prefix: 'pki-config/crl', format: 1 });

export async function crlConfigOf(storage: Storage): Promise<CrlConfig> {
  return (await storage.get(crlConfigs, ONLY)) ?? DEFAULTS;
}

const NONE: Edition = { number: 0, thisUpdate: 0, modifiedAt: 0, base: 0 };

export async function editionOf(storage: Storage): Promise<Edition> {
  return (await storage.get(editions, ONLY)) ?? NONE;
}

/** No time goes back, whichever replica's clock is behind. */
function following(last: Edition, now: number): Edition {
  const second = now - (now % SECOND);
  return {
    ...last,
    number: last.number + 1,
    thisUpdate: Math.max(second, last.thisUpdate),
    modifiedAt: Math.max(second, last.modifiedAt) + SECOND,
  };
}

/** For a commit that adds to a CRL. Gives the new number. */
export async function nextEdition({ storage, now }: MountContext): Promise<number> {
  const edition = following(await editionOf(storage), now);
  storage.put(editions, ONLY, edition);
  return edition.number;
}

const renewal = (at: number): Job => ({ name: 'rotate-crls', argument: '', at });

/** For any other change. It starts the delta CRL afresh. */
export async function rotateCrls(context: MountContext): Promise<void> {
  const { storage, now } = context;
  const config = await crlConfigOf(storage);
  const last = await editionOf(storage);
  const edition = following(last, now);
  const fresh = parseDuration(config.expiry) - parseDuration(config.auto_rebuild_grace_period);
  const renewAt = config.auto_rebuild
    ? now + Math.max(fresh, Math.min(MINUTE, parseDuration(config.expiry) / 2))
    : undefined;
  if (last.renewAt !== undefined) context.unschedule(renewal(last.renewAt));
  if (renewAt !== undefined) context.schedule(renewal(renewAt));
  storage.put(editions, ONLY, { ...edition, base: edition.number, renewAt });
}
