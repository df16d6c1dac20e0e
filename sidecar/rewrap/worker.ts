/** Asks the engine what this pod has to rewrap, and keeps one pass going for each answer. */
import { ApiError } from '../../common/api/error.js';
import type { ApiEvent } from '../../common/api/types.js';
import { SECOND } from '../../common/duration.js';
import { messageOf } from '../../common/errors.js';
import { ROTATION_MOUNT } from '../../common/names.js';
import { type Assignment, LOGIN_OUTDATED } from '../../common/rotation/protocol.js';
import { sleep } from '../../common/time.js';
import type { Listener } from '../events.js';
import { Loop } from '../loop.js';
import { isSuperseded, type PassOptions, runPass } from './pass.js';

interface Task {
  readonly stop: AbortController;
  readonly done: Promise<void>;
}

/** Spreads the claims of pods that all heard the same event. */
const JITTER = 200;

export class RewrapWorker implements Listener {
  private readonly tasks = new Map<string, Task>();
  private readonly loop: Loop;

  constructor(private readonly options: PassOptions) {
    const warn = (problem: string): void =>
      options.logger.warn(`cannot learn what there is to rewrap: ${problem}`);
    this.loop = new Loop(() => this.look(), warn);
  }

  async run(signal: AbortSignal): Promise<void> {
    await this.loop.run(signal);
    for (const { stop } of this.tasks.values()) stop.abort();
    await Promise.all([...this.tasks.values()].map(({ done }) => done));
  }

  onEvent({ data }: ApiEvent): void {
    if (data.event.metadata.path === `${ROTATION_MOUNT}/work`) this.loop.wake();
  }

  resync(): void {
    this.loop.wake();
  }

  /** Gives the time until the first of the rounds that wait can be claimed. */
  private async look(): Promise<number> {
    type Work = { assignments: Assignment[] };
    const { client, session } = this.options;
    const work = await client
      .read<Work>(`${ROTATION_MOUNT}/work`, { sidecar_key: session.sidecarKey })
      .catch(async (error: unknown) => {
        if (error instanceof ApiError && error.status === LOGIN_OUTDATED) await session.logIn();
        throw error;
      });
    const assignments = work?.assignments ?? [];
    for (const [id, { stop }] of this.tasks) {
      if (!assignments.some((assignment) => assignment.id === id)) stop.abort();
    }

    let soonest = Infinity;
    for (const assignment of assignments.filter(({ id }) => !this.tasks.has(id))) {
      if (assignment.wait > 0) soonest = Math.min(soonest, assignment.wait);
      else this.start(assignment);
    }
    return soonest;
  }

  private start(assignment: Assignment): void {
    const stop = new AbortController();
    const work = async (): Promise<void> => {
      await sleep(Math.random() * JITTER, stop.signal);
      try {
        if (!stop.signal.aborted) await runPass(this.options, assignment, stop.signal);
      } catch (error) {
        if (isSuperseded(error) || stop.signal.aborted) return;
        const { policy } = assignment;
        this.options.logger.warn({ policy }, `cannot claim or report: ${messageOf(error)}`);
        await sleep(2 * SECOND, stop.signal);
      }
    };
    const done = work().finally(() => {
      this.tasks.delete(assignment.id);
      this.loop.wake();
    });
    this.tasks.set(assignment.id, { stop, done });
  }
}
