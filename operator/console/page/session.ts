/** Who is logged in. The token lives in this tab's session storage, and nowhere else. */
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { ApiClient } from '../../../common/api/client.js';
import type { Transport } from '../../../common/api/types.js';
import { orUndefined } from '../../../common/errors.js';
import { visibleMounts } from '../../../common/rotation/view/load.js';
import { hasStatus, send, unlessDenied } from './transport.js';

export interface Session {
  readonly token: string;
  readonly name: string;
  readonly policies: readonly string[];
  /** The token's own namespace. */
  readonly namespace: string;
  /** The console made this token, so logging out revokes it. */
  readonly owned: boolean;
}

export interface Scope {
  readonly session: Session;
  /** The chosen store, such as `shop/main/`. Empty for the root. */
  readonly namespace: string;
  readonly api: ApiClient;
  /** False while the login or the seal's screen covers the view, which keeps its unsaved edits. */
  readonly active: boolean;
}

export const ScopeContext = createContext<Scope | undefined>(undefined);

export function useScope(): Scope {
  const scope = useContext(ScopeContext);
  if (!scope) throw new Error('there is no session');
  return scope;
}

const STORAGE_KEY = 'keyturn.session';

export function savedSession(): Session | undefined {
  return orUndefined(() => JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? '') as Session);
}

export function saveSession(session: Session | undefined): void {
  try {
    if (session) sessionStorage.setItem(STORAGE_KEY, JSON.stringify(session));
    else sessionStorage.removeItem(STORAGE_KEY);
  } catch {
    // Where storage is turned off, a session lasts until the page is loaded again.
  }
}

/** `shop/main/`, from any spelling of it. */
export function asNamespace(text: string): string {
  const names = text.trim().split('/').filter(Boolean);
  return names.map((name) => `${name}/`).join('');
}

/** A refusal alone does not tell: a good token may lack even `lookup-self`. */
export async function isRefused(token: string, namespace: string): Promise<boolean> {
  return visibleMounts(new ApiClient(send, { token, namespace })).then(
    () => false,
    (error: unknown) => hasStatus(error, 403),
  );
}

export async function openSession(token: string, namespace: string): Promise<Session> {
  type Lookup = { display_name: string; policies: string[]; namespace_path?: string };
  const api = new ApiClient(send, { token, namespace });
  const self = await api.read<Lookup>('auth/token/lookup-self').catch(unlessDenied);
  if (!self && (await isRefused(token, namespace))) {
    throw new Error('The engine does not know this token. It may have expired.');
  }
  return {
    token,
    name: self?.display_name ?? 'token',
    policies: self?.policies ?? [],
    namespace: self ? (self.namespace_path ?? '') : namespace,
    owned: false,
  };
}

/** Names what was refused, and reports each answer that may mean a dead token or a seal. */
export function sessionTransport(token: () => string, doubt: () => void): Transport {
  return async (request) => {
    const response = await send({ ...request, token: token() });
    if (response.status === 403 || response.status === 503) doubt();
    if (response.status !== 403) return response;
    const errors = [`Permission denied: this token may not ${request.operation} ${request.path}`];
    return { status: 403, body: { errors } };
  };
}
