/** RFC 8555, section 7.5. */
import type { JsonObject } from '../../../../../../../common/json.js';
import { formatTime } from '../../validity.js';
import { challengesFor, hostOf, isWildcard } from '../identifiers.js';
import { malformed, notFound } from '../problem.js';
import type { Answer } from '../protocol.js';
import { type Authorization, authorizations, type ChallengeType } from '../records.js';
import { type ByAccount, signedRoute } from '../signed.js';
import { validation } from '../validation/job.js';

async function find({ context, account, parameters }: ByAccount): Promise<[string, Authorization]> {
  const [, order, index] = /^([\da-f-]{36})-(\d{1,2})$/.exec(parameters.auth_id ?? '') ?? [];
  const name = `${account.id}/${order ?? ''}/${index ?? ''}`;
  const found = await context.storage.get(authorizations, name);
  if (!found) throw notFound('authorization');
  return [name, found];
}

function statusOf({ status, expiresAt }: Authorization, now: number): string {
  return now >= expiresAt && (status === 'pending' || status === 'valid') ? 'expired' : status;
}

function describeChallenge(
  { context, directory, parameters }: ByAccount,
  authorization: Authorization,
  type: ChallengeType,
): JsonObject {
  const { token, attempt } = authorization;
  const challenge = { type, token, url: `${directory.url}challenge/${parameters.auth_id}/${type}` };
  if (attempt?.type !== type) return { ...challenge, status: 'pending' };
  const { validatedAt, error } = attempt;
  if (validatedAt) return { ...challenge, status: 'valid', validated: formatTime(validatedAt) };
  const isOpen = statusOf(authorization, context.now) === 'pending';
  return { ...challenge, status: isOpen ? 'processing' : 'invalid', error };
}

async function readOrDeactivate(request: ByAccount): Promise<Answer> {
  const { context, payload } = request;
  const [name, before] = await find(request);
  let found = before;
  if (payload?.status !== undefined) {
    if (payload.status !== 'deactivated') throw malformed('status can only be set to deactivated');
    const now = statusOf(found, context.now);
    if (now === 'invalid' || now === 'expired') throw malformed(`the authorization is ${now}`);
    found = { ...found, status: 'deactivated' };
    context.storage.put(authorizations, name, found);
  }
  const { identifier, attempt } = found;
  const status = statusOf(found, context.now);
  // Once it is decided, only the challenge that decided it is shown.
  const types = attempt && status !== 'pending' ? [attempt.type] : challengesFor(identifier);
  return {
    isUnderWay: status === 'pending' && attempt !== undefined,
    body: {
      status,
      identifier: { type: identifier.type, value: hostOf(identifier) },
      wildcard: isWildcard(identifier),
      expires: formatTime(found.expiresAt),
      challenges: types.map((type) => describeChallenge(request, found, type)),
    },
  };
}

/** Any payload asks for validation. Asking again starts nothing more. */
async function respond(request: ByAccount): Promise<Answer> {
  const { context, directory, account, parameters, payload } = request;
  const [name, before] = await find(request);
  const type = challengesFor(before.identifier).find((one) => one === parameters.challenge_type);
  if (!type) throw notFound('challenge');
  let found = before;
  if (payload && found.attempt?.type !== type) {
    const status = statusOf(found, context.now);
    if (status !== 'pending') throw malformed(`the authorization is ${status}`);
    if (found.attempt) throw malformed(`${found.attempt.type} was chosen already`);
    found = { ...found, attempt: { type, thumbprint: account.thumbprint, tries: 0 } };
    context.storage.put(authorizations, name, found);
    context.schedule(validation(name, context.now));
  }
  const body = describeChallenge(request, found, type);
  const up = `${directory.url}authorization/${parameters.auth_id}`;
  return { body, up, isUnderWay: body.status === 'processing' };
}

export const authorizationRoutes = [
  signedRoute(['authorization/{auth_id}'], 'Read or deactivate an ACME authorization.', {
    byAccount: readOrDeactivate,
  }),
  signedRoute(['challenge/{auth_id}/{challenge_type}'], 'Read or answer an ACME challenge.', {
    byAccount: respond,
  }),
];
