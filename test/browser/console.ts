import { onTestFinished } from 'vitest';
import { DAY } from '../../common/duration.js';
import { withConsole } from '../../operator/console/serve.js';
import { serveApi } from '../../operator/http/server.js';
import { policyOf } from '../integration/access/support.js';
import { startTestOperatorAt } from '../support/operator.js';
import { visit } from './browser.js';

const ASSETS = new URL('../../dist/operator/console/assets/', import.meta.url);

/** An operator that serves the console. Its clock starts `daysAgo`, so that a test can give it a past. */
export async function startConsole(manifests: object[], daysAgo = 0) {
  const operator = await startTestOperatorAt(() => Date.now() - daysAgo * DAY, manifests);
  const { engine, logger, rootToken } = operator.testEngine;
  const serve = (port: number) =>
    serveApi({
      engine,
      logger,
      listen: { host: '127.0.0.1', port },
      fallback: withConsole(undefined, ASSETS),
    });
  let server = await serve(0);
  onTestFinished(async () => {
    await server.close();
    await operator.close();
  });
  let policies = 0;
  return {
    ...operator,
    url: server.url,
    travel: (days: number) => void (daysAgo = days),
    async whileAway(work: () => Promise<unknown>) {
      await server.close();
      await work();
      server = await serve(server.address.port);
    },
    /** A token of the store, with these grants and the default policy. */
    async tokenWith(rules: Record<string, string>): Promise<string> {
      const name = `policy-${++policies}`;
      await operator.store.write(`sys/policies/acl/${name}`, { policy: policyOf(rules) });
      return (await operator.store.write('auth/token/create', { policies: [name] })).auth!
        .client_token;
    },
    /** Follows a link into the store, and logs in there. */
    async open(view: string, params = {}, token = rootToken) {
      const query = new URLSearchParams({ ns: 'shop/main/', ...params });
      const page = await visit(`${server.url}/ui/${view}?${query}`);
      await page.logIn(token);
      await page.button('Log out').waitFor();
      return page;
    },
  };
}
