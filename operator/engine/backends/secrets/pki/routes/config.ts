/** `config/urls` and `config/cluster`. A write changes only the fields that it gives. */
import type { Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { nextEdition } from '../crl-edition.js';
import { withGiven } from '../fields.js';
import { ONLY, type Urls } from '../records.js';
import {
  checkUrls,
  type Cluster,
  clusterOf,
  clusters,
  describeUrls,
  isUrl,
  mountUrls,
  mountUrlsOf,
  urlFields,
} from '../urls.js';

function urlsAnswer(urls: Urls): Result {
  return { data: { ...describeUrls(urls), enable_templating: urls.isTemplated } };
}

function clusterAnswer({ path, aiaPath }: Cluster): Result {
  return { data: { path, aia_path: aiaPath } };
}

export const configRoutes = [
  route({
    pattern: 'config/urls',
    summary: 'Set the addresses that certificates carry.',
    fields: {
      ...urlFields,
      enable_templating: field.boolean('Fill in issuer_id, cluster_path and cluster_aia_path.'),
    },
    handlers: {
      read: async ({ storage }) => urlsAnswer(await mountUrlsOf(storage)),
      async write(context, { enable_templating: isTemplated, ...lists }) {
        const urls = withGiven(await mountUrlsOf(context.storage), { ...lists, isTemplated });
        checkUrls(urls);
        context.storage.put(mountUrls, ONLY, urls);
        // A CRL says where its delta is.
        await nextEdition(context);
        return urlsAnswer(urls);
      },
    },
  }),
  route({
    pattern: 'config/cluster',
    summary: "Set the mount's own address, for templates and for ACME.",
    fields: {
      path: field.string('Such as https://keyturn.example.com/v1/pki.'),
      aia_path: field.string(
        'Another address, which may be plain HTTP, for certificates and CRLs.',
      ),
    },
    handlers: {
      read: async ({ storage }) => clusterAnswer(await clusterOf(storage)),
      async write(context, { path, aia_path: aiaPath }) {
        for (const [name, url] of Object.entries({ path, aia_path: aiaPath })) {
          if (url && !isUrl(url)) throw badRequest(`${name} must be a URL, with its scheme`);
        }
        const cluster = withGiven(await clusterOf(context.storage), { path, aiaPath });
        context.storage.put(clusters, ONLY, cluster);
        await nextEdition(context);
        return clusterAnswer(cluster);
      },
    },
  }),
];
