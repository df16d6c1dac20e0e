/**
 * Derives CRLs from the revocations. Anyone may ask for one, so a replica builds each edition at
 * most once, and one list of an authority at a time.
 */
import { setImmediate } from 'node:timers/promises';
import { parseDuration } from '../../../../../common/duration.js';
import { crlEntry, makeCrl } from '../../../../../common/x509/crl.js';
import { toPem } from '../../../../../common/x509/pem.js';
import type { MountContext, RequestContext } from '../../../sdk/context.js';
import { derivedFrom, type Storage } from '../../../sdk/storage.js';
import { crlConfigOf, editionOf } from './crl-edition.js';
import { canSign, certificateOf, directoryOf, signerOf } from './directory.js';
import {
  type Directory,
  type Edition,
  type Issuer,
  type Revocation,
  revocations,
} from './records.js';
import { deltaPointsOf } from './urls.js';

export interface EncodedCrl {
  readonly der: Buffer;
  readonly pem: string;
}

export interface Crls {
  readonly edition: Edition;
  /** Both are absent when no issuer of the authority may sign a CRL. */
  readonly complete?: EncodedCrl;
  readonly delta?: EncodedCrl;
}

const ENTRIES_PER_TURN = 512;

async function entriesOf(
  storage: Storage,
  authority: string,
  base: number,
): Promise<{ all: Buffer[]; recent: Buffer[] }> {
  const prefix = `${authority}/`;
  const all: Buffer[] = [];
  const recent: Buffer[] = [];
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: [string, Revocation][] = await storage.list(revocations, prefix, {
      after,
      limit: ENTRIES_PER_TURN,
    });
    const entries = page.map(([name, { revokedAt, since }]) => {
      const entry = crlEntry(name.slice(prefix.length), revokedAt);
      if (since > base) recent.push(entry);
      return entry;
    });
    all.push(Buffer.concat(entries));
    after = page.length === ENTRIES_PER_TURN ? page.at(-1)?.[0] : undefined;
    await setImmediate();
  }
  return { all, recent };
}

/** Of the issuers that share a key and a subject, the one that signs for them all. */
export function signerFor(
  { issuers, defaultIssuer }: Directory,
  authority: string,
  usage: 'crl-signing' | 'ocsp-signing',
): Issuer | undefined {
  const able = issuers.filter((one) => one.authority === authority && canSign(one, usage));
  return able.find(({ id }) => id === defaultIssuer) ?? able[0];
}

async function build({ storage }: MountContext, authority: string): Promise<Crls> {
  const edition = await editionOf(storage);
  const issuer = signerFor(await directoryOf(storage), authority, 'crl-signing');
  if (!issuer) return { edition };
  const config = await crlConfigOf(storage);
  const signer = await signerOf(storage, issuer, 'crl-signing');
  const { number, base, thisUpdate } = edition;
  const { all, recent } = config.disable
    ? { all: [], recent: [] }
    : await entriesOf(storage, authority, base);
  const times = { number, thisUpdate, nextUpdate: thisUpdate + parseDuration(config.expiry) };
  const points = config.enable_delta ? [await deltaPointsOf(storage, issuer)] : [];
  const [complete, delta] = await Promise.all(
    [
      { ...times, entries: Buffer.concat(all), extensions: points },
      { ...times, entries: Buffer.concat(recent), extensions: [], base },
    ].map(async (contents) => {
      const der = await makeCrl(contents, certificateOf(issuer), signer);
      return { der, pem: toPem('X509 CRL', der) };
    }),
  );
  return { edition, complete, delta };
}

interface Slot {
  latest?: Crls;
  building?: Promise<void>;
}

/** They last as long as the replica caches the directory. */
const slotsOf = derivedFrom((_directory: Directory) => new Map<string, Slot>());

/** Never older than the request's snapshot, so it has every revocation that was acknowledged. */
export async function crlsOf(
  context: RequestContext,
  directory: Directory,
  { authority }: Issuer,
): Promise<Crls> {
  const { number } = await editionOf(context.storage);
  const slots = slotsOf(directory);
  const slot = slots.get(authority) ?? {};
  slots.set(authority, slot);
  while (!slot.latest || slot.latest.edition.number < number) {
    // A snapshot of its own serves all who are waiting, whatever editions they saw.
    await (slot.building ??= context
      .autonomously((fresh) => build(fresh, authority))
      .then((crls) => void (slot.latest = crls))
      .finally(() => (slot.building = undefined)));
  }
  return slot.latest;
}
