/** Finds the candidates, reads each, and prints whether it matches. */
import type { ApiClient } from '../../../common/api/client.js';
import { NoAnswerError } from '../../../common/api/endpoint.js';
import { ApiError } from '../../../common/api/error.js';
import { orUndefined, UsageError } from '../../../common/errors.js';
import { connect } from '../../connect.js';
import type { Connection } from '../../flags/client.js';
import { type Format, formatMatches } from './output.js';
import { CRITERIA, isCurrent, type Issuer, parseIssuer } from './relation.js';
import { type Relation, relationOf } from './relation.js';

/** A criterion that is false is not looked at. */
export interface ListOptions extends Relation {
  readonly use_names: boolean;
  readonly format: Format;
}

type Mounts = Readonly<Record<string, { readonly type?: string }>>;

interface IssuerList {
  readonly keys?: readonly string[];
  readonly key_info?: Readonly<Record<string, { readonly issuer_name?: string } | undefined>>;
}

const trimmed = (path: string): string => path.trim().replace(/^\/+|\/+$/g, '');
const note = (text: string): void => void process.stderr.write(`warning: ${text}\n`);
const isDenied = (error: unknown): boolean => error instanceof ApiError && error.status === 403;

const cannot =
  (step: string) =>
  (error: unknown): never => {
    if (!(error instanceof ApiError || error instanceof NoAnswerError)) throw error;
    throw new UsageError(`cannot ${step}: ${error.message}`);
  };

async function readIssuer(api: ApiClient, path: string): Promise<Issuer> {
  const data = await api
    .read<{ certificate: string; ca_chain: string[] }>(path)
    .catch(cannot(`read the issuer ${path}`));
  // Whatever else the path holds may be a secret, so nothing of it is shown.
  const issuer = data && orUndefined(() => parseIssuer(data.certificate, data.ca_chain));
  if (!issuer) {
    throw new UsageError(`${path} is not an issuer: expected a path such as pki/issuer/default`);
  }
  if (!isCurrent(issuer, Date.now())) note(`${path} has expired, or is not valid yet`);
  return issuer;
}

async function pkiMounts(api: ApiClient): Promise<string[]> {
  const mounts = await api
    .read<Mounts>('sys/mounts')
    .catch(async (error: unknown) => {
      if (!isDenied(error)) throw error;
      const visible = (await api.read<{ secret: Mounts }>('sys/internal/ui/mounts'))?.secret ?? {};
      if (!Object.values(visible).some(({ type }) => type === 'pki')) throw error;
      note('the token may not read sys/mounts, so only mounts that it has a grant on are searched');
      return visible;
    })
    .catch(cannot('list the mounts'));
  return Object.entries(mounts ?? {}).flatMap(([path, { type }]) => (type === 'pki' ? path : []));
}

async function issuersOn(api: ApiClient, mount: string, useNames: boolean): Promise<string[]> {
  const list = await api
    .read<IssuerList>(`${mount}/issuers`, { list: 'true' })
    .catch(cannot(`list the issuers of ${mount}`));
  return (list?.keys ?? []).map((id) => {
    return `${mount}/issuer/${(useNames && list?.key_info?.[id]?.issuer_name) || id}`;
  });
}

async function candidates(api: ApiClient, named: string[], useNames: boolean): Promise<string[]> {
  const found: string[] = [];
  for (const path of (named.length > 0 ? named : await pkiMounts(api)).map(trimmed)) {
    if (named.length > 0 && path.includes('/issuer/')) found.push(path);
    else found.push(...(await issuersOn(api, path, useNames)));
  }
  return found;
}

export async function printIntermediates(
  connection: Connection,
  parentPath: string,
  children: string[],
  options: ListOptions,
): Promise<void> {
  const { api, close } = connect(connection);
  try {
    const parent = await readIssuer(api, trimmed(parentPath));
    const matches = new Map<string, boolean>();
    for (const path of await candidates(api, children, options.use_names)) {
      const relation = await relationOf(parent, await readIssuer(api, path), Date.now());
      const isMatch = CRITERIA.every((criterion) => !options[criterion] || relation[criterion]);
      matches.set(path, isMatch);
    }
    process.stdout.write(await formatMatches(matches, options.format));
  } finally {
    close();
  }
}
