/** What can be set on an issuer, and how it is shown. */
import type { JsonObject } from '../../../../../../common/json.js';
import { algorithmNamed } from '../../../../../../common/x509/signature.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { chainOf } from '../chain.js';
import { certificateOf, checkName, issuerOf } from '../directory.js';
import { pemOf } from '../output.js';
import {
  type Directory,
  type Issuer,
  NOT_AFTER_BEHAVIORS,
  type Usage,
  USAGES,
} from '../records.js';
import { checkUrls, describeUrls, hasUrls, NO_URLS, urlFields, urlsFrom } from '../urls.js';
import { revocationTimes } from './answers.js';

export const issuerFields = {
  issuer_name: field.string('A name for the issuer.', ''),
  leaf_not_after_behavior: field.string(
    `For a leaf that would outlast it: ${NOT_AFTER_BEHAVIORS.join(', ')}.`,
    'err',
  ),
  manual_chain: field.strings(
    'The issuers of its chain, itself first, in place of those found.',
    [],
  ),
  usage: field.strings(`Any of ${USAGES.join(', ')}. By default, all that it can have.`),
  revocation_signature_algorithm: field.string('For its CRL and OCSP, such as SHA384WithRSA.', ''),
  ...urlFields,
  enable_aia_url_templating: field.boolean('Its URLs may hold templates.', false),
};

function usageOf(issuer: Issuer, given: readonly string[] | undefined): Usage[] {
  const barred = new Map<string, string>();
  if (issuer.revokedAt !== undefined) barred.set('issuing-certificates', 'it was revoked');
  if (certificateOf(issuer).keyUsage?.includes('CRLSign') === false) {
    barred.set('crl-signing', 'its certificate lacks the key usage CRLSign');
  }
  if (!given) return USAGES.filter((usage) => !barred.has(usage));
  for (const usage of given) {
    if (!USAGES.some((known) => known === usage)) {
      throw badRequest(`unknown usage "${usage}": use ${USAGES.join(', ')}`);
    }
    const why = barred.get(usage);
    if (why) throw badRequest(`the issuer cannot have the usage ${usage}, since ${why}`);
  }
  return USAGES.filter((usage) => usage === 'read-only' || given.includes(usage));
}

function manualChainOf(
  directory: Directory,
  { id }: Issuer,
  refs: readonly string[],
): string[] | undefined {
  if (refs.length === 0) return undefined;
  const ids = [...new Set(refs)].map((ref) => (ref === 'self' ? id : issuerOf(directory, ref).id));
  if (ids[0] !== id) throw badRequest('manual_chain must start with this issuer, or with self');
  return [...new Set(ids)];
}

function algorithmOf(issuer: Issuer, name: string): string {
  if (name === '') return '';
  const algorithm = algorithmNamed(name);
  if (algorithm && algorithm.keyType === certificateOf(issuer).publicKey.asymmetricKeyType) {
    return algorithm.name;
  }
  throw badRequest(`this issuer's key cannot sign with the algorithm "${name}"`);
}

export function withSettings(
  directory: Directory,
  issuer: Issuer,
  input: Input<typeof issuerFields>,
): Issuer {
  checkName('issuer', input.issuer_name, directory.issuers, issuer.id);
  const behavior = NOT_AFTER_BEHAVIORS.find((known) => known === input.leaf_not_after_behavior);
  if (!behavior) {
    throw badRequest(`leaf_not_after_behavior must be one of ${NOT_AFTER_BEHAVIORS.join(', ')}`);
  }
  const urls = urlsFrom((list) => input[list] ?? [], input.enable_aia_url_templating);
  checkUrls(urls);
  return {
    ...issuer,
    name: input.issuer_name,
    notAfterBehavior: behavior,
    usage: usageOf(issuer, input.usage),
    manualChain: manualChainOf(directory, issuer, input.manual_chain),
    revocationAlgorithm: algorithmOf(issuer, input.revocation_signature_algorithm),
    urls: hasUrls(urls) ? urls : undefined,
  };
}

/** What anyone may read. */
export function describePublicly(directory: Directory, issuer: Issuer): JsonObject {
  return {
    issuer_id: issuer.id,
    issuer_name: issuer.name,
    certificate: `${pemOf(issuer)}\n`,
    ca_chain: chainOf(directory, issuer).map((link) => `${pemOf(link)}\n`),
  };
}

/** A write of this leaves the issuer as it is. */
export function describeIssuer(directory: Directory, issuer: Issuer): JsonObject {
  const { revokedAt, urls } = issuer;
  return {
    ...describePublicly(directory, issuer),
    key_id: issuer.keyId,
    leaf_not_after_behavior: issuer.notAfterBehavior,
    manual_chain: issuer.manualChain ?? null,
    usage: issuer.usage.join(','),
    revocation_signature_algorithm: issuer.revocationAlgorithm,
    ...describeUrls(urls ?? NO_URLS),
    enable_aia_url_templating: urls?.isTemplated,
    revoked: revokedAt !== undefined,
    ...(revokedAt === undefined ? {} : revocationTimes(revokedAt)),
  };
}
