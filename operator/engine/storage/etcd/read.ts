/** A read is safe to repeat, so it goes to member after member, and the first answer counts. */
import { messageOf } from '../../../../common/errors.js';
import { backoff, sleep } from '../../../../common/time.js';
import { StoreError } from '../store.js';
import type { Member } from './member.js';
import type { Members } from './members.js';

/** Enough for an election, twice over. */
const PATIENCE = 7000;
/** After this long in silence, the next member is asked as well. */
const HEAD_START = 1000;

const NO_SUCH_REVISION = /required revision (has been compacted|is a future revision)/;

interface Outcome<Response> {
  readonly member: Member;
  readonly answer?: Response;
  readonly error?: unknown;
}

/** `read` must change nothing. */
export async function readFromAny<Response>(
  members: Members,
  read: (member: Member, deadline: number) => Promise<Response>,
): Promise<Response> {
  const deadline = Date.now() + PATIENCE;
  const calls = new Map<Member, Promise<Outcome<Response>>>();
  const ask = (member: Member): Promise<Outcome<Response>> =>
    read(member, deadline).then(
      (answer) => ({ member, answer }),
      (error: unknown) => ({ member, error }),
    );

  try {
    for (let failures = 0; ;) {
      const member = members.current();
      if (!calls.has(member)) calls.set(member, ask(member));
      const outcome = await firstWithin(HEAD_START, calls.values());
      if (!outcome) {
        members.doubt(member, calls);
        continue;
      }
      if (outcome.answer) {
        members.answered(outcome.member, calls);
        return outcome.answer;
      }
      const cause = messageOf(outcome.error);
      if (NO_SUCH_REVISION.test(cause)) {
        throw new StoreError('compacted', 'etcd no longer has that revision');
      }
      calls.delete(outcome.member);
      members.failed(outcome.member, outcome.error);
      const pause = backoff(++failures, 10, 400);
      if (Date.now() + pause >= deadline) {
        throw new StoreError('unavailable', `etcd has no quorum in reach: ${cause}`);
      }
      await sleep(pause);
    }
  } finally {
    members.ended(calls);
  }
}

function firstWithin<T>(time: number, promises: Iterable<Promise<T>>): Promise<T | undefined> {
  return new Promise((resolve) => {
    // An answer that arrived while the event loop was held up is read before the time is up.
    const timer = setTimeout(() => setImmediate(resolve, undefined), time);
    void Promise.race(promises).then((first) => {
      clearTimeout(timer);
      resolve(first);
    });
  });
}
