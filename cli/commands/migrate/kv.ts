/** Finds the secrets of a KV mount, and copies those of version 1. */
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../../common/errors.js';
import { isOutage, patiently } from '../../connect.js';
import { copyHistory } from './kv-history.js';
import { type MountPair, type Outcome, refused, type Servers, type Task } from './task.js';

export interface KvPair extends MountPair {
  readonly fromVersioned: boolean;
  readonly toVersioned: boolean;
}

export async function* kvTasks(servers: Servers, pair: KvPair, folder = ''): AsyncGenerator<Task> {
  const { from, fromVersioned } = pair;
  let names: string[];
  try {
    names = await patiently(() =>
      servers.source.list(`${from}${fromVersioned ? 'metadata/' : ''}${folder}`),
    );
  } catch (error) {
    if (isOutage(error)) throw error;
    yield refused(from + folder, `cannot list it in ${messageOf(error)}`);
    return;
  }
  const copy = fromVersioned ? copyHistory : copyValue;
  for (const name of names) {
    const path = folder + name;
    // A server would read such a path as another one.
    if (/^\.{0,2}\/?$/.test(name)) yield refused(from + path, 'no request can name this path');
    else if (name.endsWith('/')) yield* kvTasks(servers, pair, path);
    else yield { name: from + path, run: () => copy(servers, pair, path) };
  }
}

async function copyValue(
  { source, target }: Servers,
  { from, to, toVersioned }: KvPair,
  path: string,
): Promise<Outcome> {
  const data = await source.read(from + path);
  if (!data) throw new Error('it has left the source');
  const route = `${to}${toVersioned ? 'data/' : ''}${path}`;
  const found = await target.read(route);
  if (!found) {
    await target.write(route, toVersioned ? { data, options: { cas: 0 } } : data);
    return { copied: true };
  }
  if (isDeepStrictEqual(toVersioned ? found.data : found, data)) return { copied: false };
  throw new Error('the target has another value');
}
