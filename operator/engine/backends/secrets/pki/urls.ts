/** The addresses that certificates carry: of their issuer, its CRLs and its OCSP responder. */
import type { JsonObject } from '../../../../../common/json.js';
import { isVisibleAscii } from '../../../../../common/x509/alt-names.js';
import {
  distributionPoints,
  EXTENSION,
  type Extension,
  type Extensions,
  infoAccess,
} from '../../../../../common/x509/extensions.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { defineTable, type Storage } from '../../../sdk/storage.js';
import { type Issuer, ONLY, type Urls } from './records.js';

export interface Cluster {
  /** The mount's address, as its clients reach it. */
  readonly path: string;
  readonly aiaPath: string;
}

export const clusters = defineTable<Cluster>({ prefix: 'pki-config/cluster', format: 1 });
export const mountUrls = defineTable<Urls>({ prefix: 'pki-config/urls', format: 1 });

export const urlFields = {
  issuing_certificates: field.strings("Where the issuer's certificate is."),
  crl_distribution_points: field.strings('Where the CRL is.'),
  delta_crl_distribution_points: field.strings('Where the delta CRL is.'),
  ocsp_servers: field.strings('Where the OCSP responder is.'),
};

type List = keyof typeof urlFields;
const LISTS = Object.keys(urlFields) as List[];
const MAX_URLS = 20;

export function urlsFrom(listOf: (name: List) => readonly string[], isTemplated: boolean): Urls {
  const lists = Object.fromEntries(LISTS.map((name) => [name, listOf(name)]));
  return { ...(lists as Record<List, readonly string[]>), isTemplated };
}

export const NO_URLS = urlsFrom(() => [], false);

export function describeUrls({ isTemplated, ...lists }: Urls): JsonObject {
  return lists;
}

export function hasUrls(urls: Urls | undefined): urls is Urls {
  return LISTS.some((name) => urls?.[name].length);
}

export async function clusterOf(storage: Storage): Promise<Cluster> {
  return (await storage.get(clusters, ONLY)) ?? { path: '', aiaPath: '' };
}

export async function mountUrlsOf(storage: Storage): Promise<Urls> {
  return (await storage.get(mountUrls, ONLY)) ?? NO_URLS;
}

export function isUrl(text: string): boolean {
  const hasForm = /^[a-z][a-z\d+.-]*:\/\/[^{}]{1,2000}$/i.test(text);
  return hasForm && isVisibleAscii(text) && URL.canParse(text);
}

/** Throws unless every address comes out as a URL. */
function resolve(urls: Urls, cluster: Cluster, issuerId: string): Urls {
  const values = new Map([
    ['issuer_id', issuerId],
    ['cluster_path', cluster.path],
    ['cluster_aia_path', cluster.aiaPath],
  ]);
  const fill = (placeholder: string, name: string): string => {
    const value = values.get(name);
    if (value === '')
      throw badRequest(`a URL has ${placeholder}, which config/cluster does not set`);
    return value ?? placeholder;
  };
  return urlsFrom(
    (list) =>
      urls[list].map((template) => {
        const url = urls.isTemplated ? template.replace(/\{\{(\w+)\}\}/g, fill) : template;
        if (isUrl(url)) return url;
        throw badRequest(
          `invalid URL found in Authority Information Access (AIA) parameter ${list}: ${template}`,
        );
      }),
    false,
  );
}

/** config/cluster may be set afterwards. */
export function checkUrls(urls: Urls): void {
  if (LISTS.some((name) => urls[name].length > MAX_URLS)) {
    throw badRequest(`a list can have at most ${MAX_URLS} URLs`);
  }
  resolve(urls, { path: 'http://a', aiaPath: 'http://a' }, 'a');
}

/** An issuer that has any address of its own takes none from the mount. */
async function urlsOf(storage: Storage, issuer: Pick<Issuer, 'id' | 'urls'>): Promise<Urls> {
  const urls = hasUrls(issuer.urls) ? issuer.urls : await mountUrlsOf(storage);
  return urls.isTemplated ? resolve(urls, await clusterOf(storage), issuer.id) : urls;
}

export async function urlExtensions(
  storage: Storage,
  issuer: Pick<Issuer, 'id' | 'urls'>,
): Promise<Extensions> {
  const urls = await urlsOf(storage, issuer);
  return [
    infoAccess(urls.ocsp_servers, urls.issuing_certificates),
    distributionPoints(EXTENSION.crlPoints, urls.crl_distribution_points),
    distributionPoints(EXTENSION.deltaCrlPoints, urls.delta_crl_distribution_points),
  ];
}

/** For a CRL, which must be served even while a template cannot be filled. */
export async function deltaPointsOf(
  storage: Storage,
  issuer: Issuer,
): Promise<Extension | undefined> {
  const urls = hasUrls(issuer.urls) ? issuer.urls : await mountUrlsOf(storage);
  const cluster = await clusterOf(storage);
  try {
    const points = resolve(urls, cluster, issuer.id).delta_crl_distribution_points;
    return distributionPoints(EXTENSION.deltaCrlPoints, points);
  } catch {
    return undefined;
  }
}

export const NO_URLS_WARNING =
  'This mount has no URLs in config/urls, so its certificates do not say where their issuer and CRL are.';
