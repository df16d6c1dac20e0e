/** Reads and lists certificates. Whoever knows a serial number may read that certificate. */
import type { JsonObject } from '../../../../../../common/json.js';
import { kindOf } from '../../../../../../common/x509/keys.js';
import { formatSubject } from '../../../../../../common/x509/subject.js';
import { listing } from '../../../../sdk/context.js';
import { pageFields } from '../../../../sdk/fields.js';
import { mapWithPauses } from '../../../../sdk/pauses.js';
import { route } from '../../../../sdk/route.js';
import type { Page } from '../../../../sdk/storage.js';
import { serialOf, withColons } from '../certificates.js';
import { chainOf } from '../chain.js';
import { certificateOf, DEFAULT, directoryOf, findIssuer, issuerOf } from '../directory.js';
import { pemOf } from '../output.js';
import { certificates, revocations, type StoredCertificate } from '../records.js';
import { formatTime } from '../validity.js';
import { MEDIA, pageOf, rawAnswer, revocationTimes } from './answers.js';

function bySerial({ after, limit }: Page): Page {
  return { after: after?.replace(/[:-]/g, '').toLowerCase(), limit };
}

function details(stored: StoredCertificate): JsonObject {
  const { commonName, altNames, issuer, publicKey, notBefore, notAfter } = certificateOf(stored);
  const { type, bits } = kindOf(publicKey);
  return {
    common_name: commonName,
    dns_names: altNames.dns.length > 0 ? altNames.dns : null,
    issuer: formatSubject(issuer),
    key_type: type,
    key_bits: bits || 256,
    not_before: formatTime(notBefore),
    not_after: formatTime(notAfter),
  };
}

export const certificateRoutes = [
  route({
    pattern: ['ca', 'ca/pem', 'ca_chain'],
    summary: "Get the default issuer's certificate in DER or PEM, or its chain in PEM.",
    access: 'public',
    handlers: {
      async read({ storage, path }) {
        const directory = await directoryOf(storage);
        const issuer = findIssuer(directory, DEFAULT);
        if (path === 'ca') return rawAnswer(MEDIA.certificate, issuer && certificateOf(issuer).der);
        if (path === 'ca/pem') return rawAnswer(MEDIA.chain, issuer && pemOf(issuer));
        return rawAnswer(
          MEDIA.certificate,
          issuer && chainOf(directory, issuer).map(pemOf).join('\n'),
        );
      },
    },
  }),
  route({
    pattern: ['cert/ca', 'cert/ca_chain'],
    summary: "Get the default issuer's certificate or its chain, in JSON.",
    access: 'public',
    handlers: {
      async read({ storage, path }) {
        const directory = await directoryOf(storage);
        const issuer = issuerOf(directory, DEFAULT);
        const chain =
          path === 'cert/ca' ? undefined : chainOf(directory, issuer).map(pemOf).join('\n');
        const certificate = chain ?? pemOf(issuer);
        return { data: { certificate, ca_chain: chain, ...revocationTimes(undefined) } };
      },
    },
  }),
  route({
    pattern: ['cert/{serial+}/raw', 'cert/{serial+}/raw/pem'],
    summary: 'Get a certificate in DER or PEM.',
    access: 'public',
    handlers: {
      async read({ storage, path }, { serial }) {
        const stored = await storage.get(certificates, serialOf(serial));
        return path.endsWith('/pem')
          ? rawAnswer(MEDIA.chain, stored && pemOf(stored))
          : rawAnswer(MEDIA.certificate, stored && Buffer.from(stored.certificate, 'base64'));
      },
    },
  }),
  route({
    pattern: 'cert/{serial+}',
    summary: 'Get a certificate, and when it was revoked.',
    access: 'public',
    handlers: {
      async read({ storage }, input) {
        const serial = serialOf(input.serial);
        const stored = await storage.get(certificates, serial);
        if (!stored) return undefined;
        const revocation = await storage.get(revocations, `${stored.authority}/${serial}`);
        const { issuers } = await directoryOf(storage);
        const issuer =
          revocation && issuers.find(({ authority }) => authority === stored.authority);
        const times = revocationTimes(revocation?.revokedAt);
        return { data: { certificate: pemOf(stored), issuer_id: issuer?.id, ...times } };
      },
    },
  }),
  route({
    pattern: 'certs/',
    summary: 'List the serial numbers of the stored certificates.',
    fields: pageFields,
    handlers: {
      list: async ({ storage }, page) =>
        listing((await storage.children(certificates, '', bySerial(page))).map(withColons)),
    },
  }),
  route({
    pattern: 'certs/detailed/',
    summary: 'List the stored certificates, with their names and dates.',
    fields: pageFields,
    handlers: {
      async list({ storage }, page) {
        const found = await storage.list(certificates, '', bySerial(page));
        const rows = await mapWithPauses(
          found,
          ([serial, stored]) => [withColons(serial), details({ ...stored })] as const,
        );
        return listing(
          rows.map(([serial]) => serial),
          Object.fromEntries(rows),
        );
      },
    },
  }),
  route({
    pattern: 'certs/revoked/',
    summary: 'List the serial numbers of the revoked certificates.',
    fields: pageFields,
    handlers: {
      async list({ storage }, given) {
        const page = bySerial(given);
        const serials: string[][] = [];
        for (const authority of await storage.children(revocations, '')) {
          serials.push(await storage.children(revocations, authority, page));
        }
        return listing(pageOf([...new Set(serials.flat())], page).map(withColons));
      },
    },
  }),
];
