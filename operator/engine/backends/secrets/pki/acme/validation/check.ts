/** One try at a challenge, over the network, within this process's bounds. */
import { setMaxListeners } from 'node:events';
import { ApiError } from '../../../../../../../common/api/error.js';
import { SECOND } from '../../../../../../../common/duration.js';
import { UsageError } from '../../../../../../../common/errors.js';
import { FairQueue } from '../../../../../sdk/fair-queue.js';
import type { Outbound } from '../../../../../sdk/outbound.js';
import { checkResolver } from '../addresses.js';
import { challengePort } from '../environment.js';
import { Problem } from '../problem.js';
import type { ChallengeType } from '../records.js';
import { checkDns, Lookups } from './dns.js';
import { checkHttp } from './http.js';

export const TIME_LIMIT = 10 * SECOND;
export const LONGEST_WAIT = 40 * SECOND;
const AT_ONCE = 32;
const MAX_WAITING = 1000;

/** Accounts take turns, so one with many slow hosts does not hold up the others. */
const queue = new FairQueue(AT_ONCE, MAX_WAITING, 'challenges wait to be validated');

export interface Check {
  readonly account: string;
  readonly type: ChallengeType;
  readonly host: string;
  readonly token: string;
  readonly thumbprint: string;
  readonly dnsResolver: string;
}

const busy = (): Problem => new Problem('rateLimited', 'too many challenges wait to be validated');

async function send(check: Check, outbound: Outbound, stopping: AbortSignal): Promise<void> {
  const { type, host, token, thumbprint, dnsResolver } = check;
  const proof = `${token}.${thumbprint}`;
  const limit = new AbortController();
  const { signal } = limit;
  const abort = (): void => limit.abort(new Problem('connection', 'the validation took too long'));
  const timer = setTimeout(abort, TIME_LIMIT);
  setMaxListeners(0, stopping, signal);
  stopping.addEventListener('abort', abort);
  try {
    await checkResolver(outbound, dnsResolver, signal).catch(() => {
      throw new Problem('dns', "the mount's namespace cannot use its dns_resolver");
    });
    const lookups = new Lookups(dnsResolver, signal);
    if (type === 'dns-01') await checkDns(lookups, host, proof);
    else await checkHttp(outbound, lookups, { host, port: challengePort(), token, proof }, signal);
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener('abort', abort);
  }
}

/** Gives what is wrong, or undefined when the client has proved its control. */
export async function runCheck(
  check: Check,
  outbound: Outbound,
  stopping: AbortSignal,
): Promise<Problem | undefined> {
  const queuedAt = performance.now();
  try {
    await queue.run([check.account], async () => {
      if (stopping.aborted || performance.now() - queuedAt > LONGEST_WAIT) throw busy();
      await send(check, outbound, stopping);
    });
    return undefined;
  } catch (error) {
    if (error instanceof Problem) return error;
    if (error instanceof ApiError) return busy();
    if (error instanceof UsageError) return new Problem('serverInternal', error.message);
    throw error;
  }
}
