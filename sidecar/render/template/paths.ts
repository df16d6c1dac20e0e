/** From a path as Vault Agent's users write it to a route in the pod's store. */
import type { JsonObject } from '../../../common/json.js';
import { KV_MOUNT } from '../../../common/names.js';
import { fail } from '../../../common/template/limits.js';

export type Mounts = Readonly<
  Record<string, { type: string; options?: { version?: string } | null }>
>;

export interface Target {
  readonly route: string;
  readonly query: JsonObject;
  /** What an event calls it. */
  readonly subject: string;
  /** With its slash. */
  readonly mount: string;
  readonly type: string;
}

/** No other kind of mount can be reached: `auth/token/lookup-self` would give away the token. */
const TYPES = ['kv', 'transit', 'pki'];
const CLOSED = ['auth', 'sys', 'cubbyhole', 'identity'];

/**
 * A store has one KV mount, and a Vault may have had many. So an unknown mount is a folder in that
 * one: `team/data/db` is the secret `team/db`. Dropping the name would merge different secrets.
 */
export function targetOf(written: string, mounts: Mounts, use: 'data' | 'metadata'): Target {
  const [, path = '', search] = /^\/*([^?]*)(?:\?(.*))?$/s.exec(written.trim()) ?? [];
  const segments = path.replace(/\/$/, '').split('/');
  if (segments.some((segment) => /^\.{0,2}$|\p{Cc}/u.test(segment))) {
    fail('expected a path such as secret/data/db/main');
  }
  const [first = ''] = segments;
  const whole = `${segments.join('/')}/`;
  const known = Object.keys(mounts).find((mount) => whole.startsWith(mount));
  const mount = known ?? `${KV_MOUNT}/`;
  const { type = 'kv', options } = mounts[mount] ?? {};
  if (CLOSED.includes(first) || !TYPES.includes(type)) {
    fail('a template can read only KV secrets, transit and PKI');
  }

  const rest = whole.slice((known ?? `${first}/`).length);
  const folder = known === undefined && first !== KV_MOUNT ? `${first}/` : '';
  const versioned = type === 'kv' && options?.version === '2';
  const named = versioned ? /^(data|metadata|subkeys)\//.exec(rest)?.[0] : undefined;
  const name = folder + rest.slice(named?.length ?? 0);
  const kind = named && use === 'data' ? named : `${use}/`;
  return {
    route: (mount + (versioned ? kind : '') + name).slice(0, -1),
    query: Object.fromEntries(new URLSearchParams(search)),
    subject: (mount + name).slice(0, -1),
    mount,
    type,
  };
}
