/** Takes entries to one sink: in order, chained, many in one write, and never waiting for ever. */
import { setImmediate } from 'node:timers/promises';
import { formatDuration } from '../../../../common/duration.js';
import type { Logger } from '../../../../common/logger.js';
import type { Clock } from '../../../../common/time.js';
import { Chain, type Head } from './chain.js';
import type { Sink } from './sink.js';

/** Far below the longest string, and the most that one call can write. */
const MAX_BATCH_LENGTH = 16 * 2 ** 20;

interface Batch {
  readonly entries: string[];
  length: number;
  readonly recorded: Promise<boolean>;
  readonly settle: (recorded: boolean) => void;
}

export class Channel {
  /** Its last write failed, or is overdue. */
  isFailing = false;

  private readonly waiting: Batch[] = [];
  private writing: Batch | undefined;
  private isOverdue = false;
  private isRunning = false;
  private mustReopen = false;
  private isRetired = false;
  private chain: Chain | undefined;
  /** The newest entry that is known to be written. */
  private head: Head | undefined;
  private lost = 0;

  constructor(
    private readonly sink: Sink,
    private readonly timeout: number,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  /** Never rejects. False when the entry is not known to be written within the timeout. */
  record(entry: string): Promise<boolean> {
    const { capacity } = this.sink;
    const isTooLong = capacity !== undefined && Buffer.byteLength(entry) > capacity;
    if (isTooLong) this.logger.error('an audit entry is too long for the device');
    // Behind a write that hangs, a queue would only grow.
    if (isTooLong || this.isOverdue) {
      this.lost++;
      return Promise.resolve(false);
    }
    const last = this.waiting.at(-1);
    const batch = last && last.length < MAX_BATCH_LENGTH ? last : this.newBatch();
    batch.entries.push(entry);
    batch.length += entry.length;
    return batch.recorded;
  }

  reopen(): void {
    if (this.isRetired) return;
    this.mustReopen = true;
    if (this.waiting.length === 0) this.newBatch();
  }

  /** Requests that are under way can still record their end. The sink is closed after each. */
  retire(): void {
    if (this.isRetired) return;
    this.isRetired = true;
    void this.run();
  }

  private newBatch(): Batch {
    const timer = setTimeout(() => this.giveUp(batch), this.timeout);
    let settle: Batch['settle'] = () => undefined;
    const recorded = new Promise<boolean>((resolve) => {
      settle = (outcome) => {
        clearTimeout(timer);
        resolve(outcome);
      };
    });
    const batch: Batch = { entries: [], length: 0, recorded, settle };
    this.waiting.push(batch);
    void this.run();
    return batch;
  }

  private giveUp(batch: Batch): void {
    batch.settle(false);
    this.fail(new Error(`it took longer than ${formatDuration(this.timeout)}`));
    if (batch === this.writing) {
      this.isOverdue = true;
      this.sink.interrupt?.();
    } else {
      this.waiting.splice(this.waiting.indexOf(batch), 1);
      this.lost += batch.entries.length;
    }
  }

  private async run(): Promise<void> {
    if (this.isRunning) return;
    this.isRunning = true;
    do {
      // The other requests of this turn of the event loop join the batch meanwhile.
      await setImmediate();
      this.writing = this.waiting.shift();
      this.writing?.settle(await this.write(this.writing.entries));
      this.writing = undefined;
      this.isOverdue = false;
      if (this.isRetired && this.waiting.length === 0) await this.closeSink();
    } while (this.waiting.length > 0);
    this.isRunning = false;
  }

  private async write(entries: readonly string[]): Promise<boolean> {
    try {
      if (this.mustReopen) {
        this.mustReopen = false;
        await this.closeSink();
      }
      const found = await this.sink.open();
      if (entries.length === 0) return true;
      const { head, lost } = this;
      const own = head && !found.some(({ id }) => id === head.id) ? [head] : [];
      const chain = (this.chain ??= new Chain(this.clock(), [...found, ...own]));
      await this.sink.write(entries.map((entry, at) => chain.append(entry, at === 0 ? lost : 0)));
      this.head = chain.head;
      this.lost -= lost;
    } catch (error) {
      // Nobody knows how much of it arrived, so the chain cannot go on from here.
      this.chain = undefined;
      this.lost += entries.length;
      this.fail(error);
      await this.closeSink();
      return false;
    }
    if (this.isFailing) this.logger.info('the audit device works again');
    this.isFailing = false;
    return true;
  }

  private async closeSink(): Promise<void> {
    // Kept apart from the audit log, this shows whether that log's end was cut off.
    if (this.head && this.chain) this.logger.info({ head: this.head }, 'closing the audit device');
    await this.sink.close().catch((error: unknown) => this.fail(error));
  }

  private fail(error: unknown): void {
    if (!this.isFailing) this.logger.error({ err: error }, 'the audit device fails');
    this.isFailing = true;
  }
}
