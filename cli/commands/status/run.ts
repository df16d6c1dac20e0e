import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { messageOf, UsageError } from '../../../common/errors.js';
import { loadKeyView, visibleMounts } from '../../../common/rotation/view/load.js';
import type { KeyView } from '../../../common/rotation/view/model.js';
import { connect } from '../../connect.js';
import type { Connection } from '../../flags/client.js';
import { harmless, statusJson, statusText } from './text.js';

const NAMESPACE_HINT = 'For a SecretStore, give --namespace <Kubernetes namespace>/<store>.';

interface Selection {
  readonly keys: readonly string[];
  readonly mount?: string;
}

/** Prints what could be read, and then fails if anything could not. */
export async function printStatus(
  connection: Connection,
  selection: Selection,
  format: 'text' | 'json',
): Promise<void> {
  const { api, close } = connect(connection);
  const { views, problems } = await gather(api, selection, connection)
    .catch((error: unknown) => {
      throw new UsageError(harmless(messageOf(error)));
    })
    .finally(close);
  // A reader such as `head` may go before the end.
  process.stdout.on('error', () => undefined);
  if (format === 'json') process.stdout.write(statusJson(views));
  else if (views.length > 0 || problems.length === 0) process.stdout.write(statusText(views));
  for (const problem of problems) process.stderr.write(`error: ${harmless(problem)}\n`);
  if (connection.token && connection.namespace === '') {
    process.stderr.write(`These are only the root namespace's keys. ${NAMESPACE_HINT}\n`);
  }
  if (problems.length > 0) process.exitCode = 1;
}

async function gather(
  api: ApiClient,
  { keys, mount }: Selection,
  connection: Connection,
): Promise<{ views: KeyView[]; problems: string[] }> {
  const views: KeyView[] = [];
  const problems: string[] = [];
  const refused = (action: string) => (error: unknown) => {
    if (!(error instanceof ApiError) || error.status >= 500) throw error;
    problems.push(`cannot ${action}: ${error.message}`);
  };
  const absent = new Set(keys);
  for (const path of await transitMounts(api, mount, connection)) {
    const names =
      keys.length > 0
        ? keys
        : await api.list(`${path}keys`).catch(refused(`list ${path}keys, so name the keys`));
    for (const name of names ?? []) {
      const known = problems.length;
      const view = await loadKeyView(api, path, name, Date.now).catch(
        refused(`read ${path}keys/${name}`),
      );
      if (view) views.push(view);
      if (view || problems.length > known) absent.delete(name);
    }
  }
  return { views, problems: [...problems, ...[...absent].map((name) => `no key "${name}"`)] };
}

async function transitMounts(
  api: ApiClient,
  chosen: string | undefined,
  { token }: Connection,
): Promise<string[]> {
  const wanted = chosen?.replace(/\/*$/, '/');
  const paths = (await visibleMounts(api))
    .filter(({ type, path }) => type === 'transit' && path === (wanted ?? path))
    .map(({ path }) => path);
  if (paths.length > 0) return paths;
  // Not refused up front, because a sidecar adds a token of its own.
  if (!token) throw new UsageError('there is no token. Give --token, or set VAULT_TOKEN.');
  throw new UsageError(
    `this token sees no transit mount${wanted === undefined ? '' : ` at ${wanted}`} in this ` +
      `namespace. ${NAMESPACE_HINT}`,
  );
}
