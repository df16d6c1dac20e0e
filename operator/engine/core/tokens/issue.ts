/** Makes a token from settings that the caller has already been found entitled to. */
import { randomUUID } from 'node:crypto';
import { badRequest } from '../../sdk/errors.js';
import { refuseIfSuspended } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { FOR_EVER, type Token } from '../token.js';
import { addressOf, newAccessor, newServiceToken, tokenKeys } from '../token-keys.js';
import { BATCH_PREFIX, sealBatchToken } from './batch.js';
import { revocationsOf } from './prefix-revocations.js';
import { insertToken, recordAt, revokeToken } from './records.js';
import { lineageOf } from './validity.js';

/** A request reads each policy of its token, and a commit can depend on only so many records. */
export const MAX_POLICIES = 64;
/** Well inside what servers and proxies take as a header. */
const MAX_BATCH_TOKEN_LENGTH = 8000;

export type NewToken = Pick<Token, 'namespace' | 'path' | 'policies'> &
  Partial<Omit<Token, 'id' | 'name' | 'accessor' | 'createdAt' | 'expiresAt'>>;

export interface Issued {
  readonly value: string;
  readonly token: Token;
}

/** It has no record and no accessor yet. With no `lifetime.ttl`, it never expires. */
export function draftToken(settings: NewToken, now: number): Token {
  const { id, path } = settings.namespace;
  const { lifetime = FOR_EVER } = settings;
  return {
    type: 'service',
    displayName: '',
    meta: {},
    entityId: '',
    boundCidrs: [],
    usesLeft: 0,
    renewable: false,
    ...settings,
    id: randomUUID(),
    name: '',
    accessor: '',
    namespace: { id, path },
    lifetime,
    createdAt: now,
    expiresAt: lifetime.ttl > 0 ? now + lifetime.ttl : undefined,
  };
}

export async function issueToken(
  scope: Scope,
  settings: NewToken,
  chosen?: string,
): Promise<Issued> {
  checkPolicyCount(settings.policies);
  const keys = await tokenKeys(scope.root);
  await refuseIfSuspended(scope.root, settings.namespace);
  const leaseEpoch = (await revocationsOf(scope.root, settings.namespace)).epoch || undefined;
  const draft = draftToken({ ...settings, leaseEpoch }, scope.now);
  scope.clients.push(draft);
  if (draft.type === 'batch') {
    const token = { ...draft, renewable: false };
    const value = sealBatchToken(keys, token);
    if (value.length > MAX_BATCH_TOKEN_LENGTH) {
      throw badRequest('the batch token would be too long for a header: give it less metadata');
    }
    return { value, token };
  }

  const value = chosen ?? newServiceToken(draft.namespace);
  const address = addressOf(keys, value);
  if (address.namespaceId !== draft.namespace.id || value.startsWith(BATCH_PREFIX)) {
    throw badRequest('custom token ID cannot have the form of a generated token');
  }
  const holder = chosen === undefined ? undefined : await recordAt(scope.root, address);
  if (holder) {
    if (await lineageOf(scope, holder))
      throw badRequest('cannot create a token with a duplicate ID');
    await revokeToken(scope, holder);
  }
  const token = { ...draft, name: address.name, accessor: newAccessor(draft.namespace) };
  await insertToken(scope, token);
  return { value, token };
}

export function checkPolicyCount(policies: readonly string[]): void {
  if (policies.length > MAX_POLICIES) {
    throw badRequest(`a token can have at most ${MAX_POLICIES} policies`);
  }
}
