import { MINUTE, SECOND } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import { backoff, sleep } from '../common/time.js';
import { LoginError } from './session.js';

/** Catches what no event announces, such as a secret that the pod may read but not subscribe to. */
const RESYNC_EVERY = 5 * MINUTE;

/** Runs a step now, when woken, again after a failure, and now and then. Never two at once. */
export class Loop {
  private alarm = new AbortController();

  constructor(
    /** May resolve with the longest that its next run can wait. */
    // eslint-disable-next-line @typescript-eslint/no-invalid-void-type
    private readonly step: () => Promise<number | void>,
    /** Told of a problem once, not at each retry. */
    private readonly warn: (problem: string) => void,
  ) {}

  /** During a step, this asks for one more. */
  wake(): void {
    this.alarm.abort();
  }

  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.wake());
    let lastProblem: string | undefined;
    for (let failures = 0; !signal.aborted;) {
      this.alarm = new AbortController();
      let longest = RESYNC_EVERY;
      try {
        longest = (await this.step()) ?? longest;
        failures = 0;
        lastProblem = undefined;
      } catch (error) {
        failures++;
        // The session has said why it cannot log in.
        const quiet = error instanceof LoginError || signal.aborted;
        if (!quiet && messageOf(error) !== lastProblem) this.warn(messageOf(error));
        lastProblem = messageOf(error);
      }
      const pause =
        failures > 0 ? backoff(failures, 250, 10 * SECOND) : backoff(1, RESYNC_EVERY, RESYNC_EVERY);
      await sleep(Math.min(pause, longest), this.alarm.signal);
    }
  }
}
