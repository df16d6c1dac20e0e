/**
 * During an upgrade, old and new replicas share one store, and an old one refuses a record of a
 * later format. So every commit passes this gate, which lets a format through only once each live
 * replica has said in its heartbeat that it reads it.
 */
import { ApiError } from '../../../common/api/error.js';
import { SECOND } from '../../../common/duration.js';
import type { Follower } from './follower.js';
import { defineTable, type Storage } from './table.js';
import { RECORDS } from './view.js';

/** The latest format that this release reads. A release that adds one raises it. */
export const STORAGE_FORMAT = 2;

export const BEAT_EVERY = 10 * SECOND;
export const SILENT_AFTER = 3 * BEAT_EVERY;

/** A replica works only while its clock is trusted. */
export type ClockState = 'starting' | 'trusted' | 'jumped' | 'disagrees';

export type ClockReport = {
  readonly state: ClockState;
  /** Changes whenever the system clock is stepped. */
  readonly setting: string;
  /** After a jump, `seenAt` goes on from the old time, and the system clock is this far ahead. */
  readonly ahead: number;
  /** It was found silent, and has agreed with no other replica since. */
  readonly wasAway: boolean;
  /** An administrator has said that this setting is right. */
  readonly isConfirmed: boolean;
};

export type Heartbeat = {
  readonly version: string;
  readonly startedAt: number;
  readonly seenAt: number;
  /** Its STORAGE_FORMAT. Format 1 left this out. */
  readonly format?: number;
  /** The last roll call that it answered. */
  readonly rollCall?: number;
  /** Another replica has found that it went silent without stopping in good order. */
  readonly isLost?: boolean;
  /** Absent from a replica that takes its clock on trust, as those of format 1 do. */
  readonly clock?: ClockReport;
};

export const heartbeats = defineTable<Heartbeat>({ prefix: 'heartbeats/', format: 1 });

export function formatOf(heartbeat: Heartbeat): number {
  return heartbeat.format ?? 1;
}

export function clockStateOf(heartbeat: Heartbeat): ClockState {
  return heartbeat.clock?.state ?? 'trusted';
}

export function upgradeUnfinished(): ApiError {
  return new ApiError(503, 'this cannot be stored until every replica has been upgraded');
}

export class FormatGate {
  private common: Promise<number> | undefined;

  constructor(
    follower: Follower,
    private readonly root: () => Storage,
  ) {
    const prefix = RECORDS + heartbeats.prefix;
    follower.on('gap', () => (this.common = undefined));
    follower.on('changes', (changes) => {
      if (this.common && changes.some(({ key }) => key.startsWith(prefix))) this.common = undefined;
    });
  }

  async admits(format: number): Promise<boolean> {
    return format === 1 || format <= (await (this.common ??= this.readCommonFormat()));
  }

  private async readCommonFormat(): Promise<number> {
    try {
      const live = (await this.root().list(heartbeats, '')).filter(([, { isLost }]) => !isLost);
      return Math.min(...live.map(([, heartbeat]) => formatOf(heartbeat)));
    } catch (error) {
      this.common = undefined;
      throw error;
    }
  }
}
