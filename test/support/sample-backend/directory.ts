/** The outside system: a directory of accounts over HTTP, in which a client first opens a session. */
import { badRequest } from '../../../operator/engine/sdk/errors.js';
import { NotBegun, type Outside, type Resource } from '../../../operator/engine/sdk/outside.js';

const session: Resource<() => Promise<unknown>, string> = {
  async open(url, outbound) {
    const { body } = await outbound
      .request(`${url}/sessions`, { method: 'POST' })
      .catch((error) => {
        throw new NotBegun(error);
      });
    return () => outbound.request(`${url}/sessions/${body}`, { method: 'DELETE' });
  },
  close: async (logOut) => void (await logOut()),
};

/** Gives what makes or deletes the account, once it is run outside a transaction. */
export const changeAccount =
  (url: string, method: 'PUT' | 'DELETE', name: string) =>
  ({ using, outbound, signal }: Outside<unknown>) =>
    using(session, url, async () => {
      const { status } = await outbound.request(`${url}/accounts/${name}`, { method, signal });
      if (status !== 204) throw badRequest(`the directory answered ${status}`);
      return name;
    });
