import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import { messageOf, UsageError } from '../../common/errors.js';
import { loadKeyView, visibleMounts } from '../../common/rotation-view/load.js';
import type { KeyView } from '../../common/rotation-view/model.js';
import type { Connection } from '../client-flags.js';
import { connect } from '../connect.js';
import { harmless, statusJson, statusText } from './text.js';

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
  const { views, problems } = await gather(api, selection)
    .catch((error: unknown) => {
      throw new UsageError(harmless(messageOf(error)));
    })
    .finally(close);
  // A reader such as `head` may go before the end.
  process.stdout.on('error', () => undefined);
  if (format === 'json') process.stdout.write(statusJson(views));
  else if (views.length > 0 || problems.length === 0) process.stdout.write(statusText(views));
  for (const problem of problems) process.stderr.write(`error: ${harmless(problem)}\n`);
  if (problems.length > 0) process.exitCode = 1;
}

async function gather(
  api: ApiClient,
  { keys, mount }: Selection,
): Promise<{ views: KeyView[]; problems: string[] }> {
  const views: KeyView[] = [];
  const problems: string[] = [];
  const refused = (action: string) => (error: unknown) => {
    if (!(error instanceof ApiError) || error.status >= 500) throw error;
    problems.push(`cannot ${action}: ${error.message}`);
  };
  const absent = new Set(keys);
  for (const path of await transitMounts(api, mount)) {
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

async function transitMounts(api: ApiClient, chosen: string | undefined): Promise<string[]> {
  const wanted = chosen?.replace(/\/*$/, '/');
  const paths = (await visibleMounts(api))
    .filter(({ type, path }) => type === 'transit' && path === (wanted ?? path))
    .map(({ path }) => path);
  if (paths.length > 0) return paths;
  throw new UsageError(
    `this token sees no transit mount${wanted === undefined ? '' : ` at ${wanted}`} in this ` +
      'namespace. For a SecretStore, give --namespace <Kubernetes namespace>/<store>.',
  );
}
