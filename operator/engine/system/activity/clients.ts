/** What counts as one client. */
import { createHash } from 'node:crypto';
import type { ActiveClient } from '../../core/scope.js';
import { entityNamespaceOf, type Token } from '../../core/token.js';
import type { Namespace, OtherClient } from '../../sdk/context.js';
import { ROOT_POLICY } from '../../sdk/policy-names.js';
import { derivedFrom } from '../../storage/table.js';
import type { ClientType } from './records.js';

export interface Client {
  /** In storage. Hexadecimal and evenly spread, so a range of names can be split by its digits. */
  readonly name: string;
  /** In an export. */
  readonly id: string;
  readonly type: ClientType;
  /** Where it authenticated, whichever namespaces it goes on to use. */
  readonly namespace: Namespace;
  readonly mountId: string;
  readonly token?: Token;
}

function digest(...parts: unknown[]): Buffer {
  return createHash('sha256').update(JSON.stringify(parts)).digest();
}

export function named(client: Omit<Client, 'name'>): Client {
  const { namespace, type, id } = client;
  return { ...client, name: digest(namespace.id, type, id).toString('hex', 0, 16) };
}

/** An id for what has none of its own. */
function constructedId(type: ClientType, namespace: Namespace, ...traits: unknown[]): string {
  return digest(type, namespace.id, ...traits).toString('base64');
}

function asSet(items: readonly string[]): string[] {
  return [...new Set(items)].sort();
}

/** Of a login that was made before there were entities. Other tokens only inherit an identity. */
export function aliasNameOf({ identity = {}, mountId }: Token): string | undefined {
  if (!mountId) return undefined;
  const isName = (key: string): boolean => /^identity\.entity\.aliases\.[^.]+\.name$/.test(key);
  return Object.entries(identity).find(([key]) => isName(key))?.[1];
}

/** Null for the tokens that run the engine or carry an answer, and stand for nobody who uses it. */
export const clientOfToken = derivedFrom((token: Token): Client | null => {
  const { namespace, entityId, policies, mountId = 'token' } = token;
  if (token.type === 'local' || token.isWrapping || policies.includes(ROOT_POLICY)) return null;
  if (entityId !== '') {
    return named({
      type: 'entity',
      id: entityId,
      namespace: entityNamespaceOf(token),
      mountId,
      token,
    });
  }
  const type = 'non-entity-token';
  const id = constructedId(type, namespace, asSet(policies), aliasNameOf(token) ?? '');
  return named({ type, id, namespace, mountId, token });
});

export function otherClient(other: OtherClient, namespace: Namespace, mountId: string): Client {
  const { type } = other;
  const trait =
    type === 'pki-acme' ? asSet(other.names.map((name) => name.toLowerCase())) : other.path;
  return named({ type, id: constructedId(type, namespace, trait), namespace, mountId });
}

export function clientOf(active: ActiveClient): Client | null {
  return 'other' in active
    ? otherClient(active.other, active.namespace, active.mount.id)
    : clientOfToken(active);
}
