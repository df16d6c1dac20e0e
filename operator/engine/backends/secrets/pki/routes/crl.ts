/** Serves CRLs, and sets how they are made. */
import { parseDuration, SECOND } from '../../../../../../common/duration.js';
import { messageOf } from '../../../../../../common/errors.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { crlsOf, type EncodedCrl } from '../crl-builder.js';
import {
  type CrlConfig,
  crlConfigOf,
  crlConfigs,
  nextEdition,
  rotateCrls,
} from '../crl-edition.js';
import { DEFAULT, directoryOf, findIssuer, issuerOf } from '../directory.js';
import { withGiven } from '../fields.js';
import { ONLY } from '../records.js';
import { MEDIA, rawAnswer, revocationTimes } from './answers.js';

interface Served extends EncodedCrl {
  readonly modifiedAt: number;
}

async function crlFor(context: RequestContext, ref: string, isDelta: boolean): Promise<Served> {
  const directory = await directoryOf(context.storage);
  const { edition, complete, delta } = await crlsOf(context, directory, issuerOf(directory, ref));
  const crl = isDelta ? delta : complete;
  if (!crl)
    throw badRequest('the issuer has no CRL, which takes its key and the usage crl-signing');
  return { ...crl, modifiedAt: edition.modifiedAt };
}

async function rawCrl(
  context: RequestContext,
  ref: string,
  isDelta: boolean,
  end: string,
): Promise<Result> {
  const { now, http, path } = context;
  const { der, pem, modifiedAt } = await crlFor(context, ref, isDelta);
  // Until its second has come, the time of an edition is not given out or compared.
  const isDated = modifiedAt <= now;
  const headers = isDated ? { 'last-modified': new Date(modifiedAt).toUTCString() } : undefined;
  if (isDated && Date.parse(http?.ifModifiedSince ?? '') >= modifiedAt)
    return { status: 304, headers };
  return {
    ...(path.endsWith('/pem') ? rawAnswer(MEDIA.pem, pem + end) : rawAnswer(MEDIA.crl, der)),
    headers,
  };
}

function checkConfig(config: CrlConfig): void {
  const duration = (name: keyof CrlConfig, least: number): number => {
    try {
      const value = parseDuration(String(config[name]));
      if (value >= least) return value;
      throw new Error('it is too short');
    } catch (error) {
      throw badRequest(`given ${name} could not be decoded: ${messageOf(error)}`);
    }
  };
  const expiry = duration('expiry', SECOND);
  const grace = duration('auto_rebuild_grace_period', 0);
  duration('ocsp_expiry', 0);
  duration('delta_rebuild_interval', 0);
  if (config.auto_rebuild && grace >= expiry) {
    throw badRequest('auto_rebuild_grace_period must be shorter than expiry');
  }
  if (config.enable_delta && !config.auto_rebuild)
    throw badRequest('enable_delta needs auto_rebuild');
}

export const crlRoutes = [
  route({
    pattern: ['crl', 'crl/pem', 'crl/delta', 'crl/delta/pem'],
    summary: "Get the default issuer's CRL in DER or PEM.",
    access: 'public',
    handlers: {
      async read(context) {
        const issuer = findIssuer(await directoryOf(context.storage), DEFAULT);
        if (!issuer) return rawAnswer(MEDIA.crl, undefined);
        return rawCrl(context, DEFAULT, context.path.includes('delta'), '');
      },
    },
  }),
  route({
    pattern: ['cert/crl', 'cert/delta-crl'],
    summary: "Get the default issuer's CRL in JSON.",
    access: 'public',
    handlers: {
      async read(context) {
        const { pem } = await crlFor(context, DEFAULT, context.path.includes('delta'));
        return { data: { certificate: pem, ...revocationTimes(undefined) } };
      },
    },
  }),
  route({
    pattern: [
      'issuer/{issuer_ref}/crl',
      'issuer/{issuer_ref}/crl/pem',
      'issuer/{issuer_ref}/crl/der',
      'issuer/{issuer_ref}/crl/delta',
      'issuer/{issuer_ref}/crl/delta/pem',
      'issuer/{issuer_ref}/crl/delta/der',
    ],
    summary: "Get an issuer's CRL in JSON, PEM or DER.",
    access: 'public',
    handlers: {
      async read(context, { issuer_ref: ref }) {
        const isDelta = context.path.split('/')[3] === 'delta';
        if (/\/(pem|der)$/.test(context.path)) return rawCrl(context, ref, isDelta, '\n');
        return { data: { crl: `${(await crlFor(context, ref, isDelta)).pem}\n` } };
      },
    },
  }),
  route({
    pattern: 'crl/rotate',
    summary: 'Give every CRL a new number and new dates.',
    handlers: {
      async read(context) {
        await rotateCrls(context);
        return { data: { success: true } };
      },
    },
  }),
  route({
    pattern: 'crl/rotate-delta',
    summary: 'The same, but a delta CRL keeps its base.',
    handlers: {
      async read(context) {
        await nextEdition(context);
        return { data: { success: true } };
      },
    },
  }),
  route({
    pattern: 'config/crl',
    summary: 'Set how CRLs and OCSP answers are made. A write changes only the given fields.',
    fields: {
      expiry: field.string('How long a CRL is valid.'),
      disable: field.boolean('Serve empty CRLs. Revocations are still recorded.'),
      auto_rebuild: field.boolean('Renew the CRLs before they expire.'),
      auto_rebuild_grace_period: field.string('How long before.'),
      enable_delta: field.boolean('Let a CRL say where its delta is.'),
      delta_rebuild_interval: field.string('Has no effect: a delta CRL is always current.'),
      ocsp_disable: field.boolean('Refuse OCSP requests.'),
      ocsp_expiry: field.string('How long an OCSP answer may be cached.'),
      allow_expired_cert_revocation: field.boolean('List expired certificates too.'),
    },
    handlers: {
      read: async ({ storage }) => ({ data: await crlConfigOf(storage) }),
      async write(context, input) {
        const config = withGiven(await crlConfigOf(context.storage), input);
        checkConfig(config);
        context.storage.put(crlConfigs, ONLY, config);
        await rotateCrls(context);
        return { data: config };
      },
    },
  }),
];
