/**
 * Finds the events that resuming subscribers have missed. Memory serves most. The rest share one
 * pass over storage's history at a time: a watch for each would starve the replica's own feed.
 */
import { setImmediate } from 'node:timers/promises';
import type { ApiEvent } from '../../../../common/api/types.js';
import { messageOf } from '../../../../common/errors.js';
import {
  cannotResume,
  checkResumable,
  commitsBetween,
  eventsIn,
  isGone,
  MAX_REPLAY,
  MAX_REVISIONS_BACK,
} from '../../core/events/log.js';
import { RecentEvents } from '../../core/events/recent.js';
import type { Namespace } from '../../sdk/context.js';
import { FairQueue, storeOf } from '../../sdk/fair-queue.js';
import { mapWithPauses } from '../../sdk/pauses.js';
import type { Database } from '../../storage/database.js';
import { hasFault } from '../../storage/store.js';

export interface Replay {
  readonly from: number;
  /** The revision of a commit. */
  readonly through: number;
  readonly namespace: Namespace;
  /** False only for a namespace of which no event is wanted. */
  readonly isAskedFor: (namespace: string) => boolean;
  readonly isWanted: (event: ApiEvent) => boolean;
}

interface Reader {
  readonly replay: Replay;
  /** The last revision that is still to be read. */
  through: number;
  /** What a pass has found, and what memory had of the time after `through`. */
  readonly early: ApiEvent[];
  late: ApiEvent[];
  isSettled: boolean;
  readonly settle: (error?: unknown) => void;
}

export class Replays {
  /** Undefined until there is a subscriber, so that a replica with none decrypts no events. */
  private recent: RecentEvents | undefined;
  private readonly searches = new FairQueue(1, Infinity, 'subscribers wait to resume');
  private readonly waiting: Reader[] = [];
  private isReading = false;

  constructor(
    private readonly database: Database,
    private readonly stopping: AbortSignal,
  ) {}

  get isRecording(): boolean {
    return this.recent !== undefined;
  }

  /** From now on, `record` must be given every event after this revision. */
  recordAfter(revision: number): void {
    this.recent ??= new RecentEvents(revision + 1);
  }

  record(event: ApiEvent): void {
    this.recent?.add(event);
  }

  /** For when an event may have been missed. */
  forget(): void {
    this.recent = undefined;
  }

  async find(replay: Replay): Promise<ApiEvent[]> {
    const { from, through, namespace } = replay;
    if (from > through) return [];
    await checkResumable(this.database, namespace, from);
    return new Promise((resolve, reject) => {
      const settle = (error?: unknown): void => {
        reader.isSettled = true;
        if (error) reject(error instanceof Error ? error : new Error(messageOf(error)));
        else resolve(reader.early.concat(reader.late));
      };
      const reader: Reader = { replay, through, early: [], late: [], isSettled: false, settle };
      void this.recall(reader).then(() => this.awaitPass(reader));
    });
  }

  /** Gives the reader what memory has. One a turn of the event loop, as each may get thousands. */
  private recall(reader: Reader): Promise<void> {
    const { from, namespace, isAskedFor, isWanted } = reader.replay;
    const search = async (): Promise<void> => {
      await setImmediate();
      const found = this.recent?.find({ from, through: reader.through }, isAskedFor, isWanted);
      if (!found) return;
      reader.through = found.from - 1;
      reader.late = found.events.concat(reader.late);
      checkCount(reader);
      if (reader.through < from) reader.settle();
    };
    return this.searches.run(storeOf(namespace), search).catch(reader.settle);
  }

  private async awaitPass(reader: Reader): Promise<void> {
    const { from } = reader.replay;
    if (reader.isSettled) return;
    if (this.database.follower.headRevision - from > MAX_REVISIONS_BACK) {
      reader.settle(cannotResume(from, `over ${MAX_REVISIONS_BACK} revisions followed`));
      return;
    }
    this.waiting.push(reader);
    if (this.isReading) return;
    this.isReading = true;
    while (this.waiting.length > 0) {
      const readers = this.waiting.splice(0);
      // The pass that they waited for has filled memory.
      await Promise.all(readers.map((each) => this.recall(each)));
      await this.serve(unsettled(readers));
    }
    this.isReading = false;
  }

  private async serve(readers: readonly Reader[]): Promise<void> {
    if (readers.length === 0) return;
    const from = readers.reduce((least, { replay }) => Math.min(least, replay.from), Infinity);
    try {
      await this.pass(readers, from);
    } catch (error) {
      for (const reader of unsettled(readers)) {
        if (!hasFault(error, 'compacted')) reader.settle(error);
        else if (reader.replay.from === from) reader.settle(isGone(from));
        else this.retry(reader);
      }
    }
  }

  /** Compaction overtook the pass, but perhaps not this reader. */
  private retry(reader: Reader): void {
    const { namespace, from } = reader.replay;
    reader.early.length = 0;
    checkResumable(this.database, namespace, from).then(
      () => this.awaitPass(reader),
      reader.settle,
    );
  }

  private async pass(readers: readonly Reader[], from: number): Promise<void> {
    const { database, recent } = this;
    const through = readers.reduce((most, reader) => Math.max(most, reader.through), 0);
    const missingBefore = recent?.start ?? 0;
    const older = new RecentEvents(from);
    const audiences = new Map<string, Reader[]>();
    const audienceOf = (namespace: string): Reader[] => {
      const audience =
        audiences.get(namespace) ?? readers.filter(({ replay }) => replay.isAskedFor(namespace));
      audiences.set(namespace, audience);
      return audience;
    };

    for await (const commits of commitsBetween(database.store, from, through, this.stopping)) {
      await mapWithPauses(commits, (commit) => {
        for (const event of eventsIn(database, [commit])) {
          if (commit.revision < missingBefore) older.add(event);
          for (const reader of audienceOf(event.data.namespace)) offer(reader, event);
        }
      });
      if (unsettled(readers).length === 0) return;
    }
    const joins = from < missingBefore && through >= missingBefore - 1;
    if (joins && recent?.start === missingBefore) recent.prepend(older);
    for (const reader of unsettled(readers)) {
      // Each goes on to send what it got, so they leave one at a time.
      void this.searches.run(storeOf(reader.replay.namespace), async () => {
        await setImmediate();
        reader.settle();
      });
    }
  }
}

function unsettled(readers: readonly Reader[]): Reader[] {
  return readers.filter(({ isSettled }) => !isSettled);
}

function checkCount({ early, late, replay }: Reader): void {
  if (early.length + late.length <= MAX_REPLAY) return;
  throw cannotResume(replay.from, `over ${MAX_REPLAY} events followed`);
}

function offer(reader: Reader, event: ApiEvent): void {
  const revision = Number(event.revision);
  if (reader.isSettled || revision < reader.replay.from || revision > reader.through) return;
  try {
    if (reader.replay.isWanted(event)) reader.early.push(event);
    checkCount(reader);
  } catch (error) {
    reader.settle(error);
  }
}
