/**
 * During an upgrade, old and new replicas share one store, and an old one refuses a record of a
 * later format. So every commit passes this gate, which lets a format through only once each live
 * replica has said in its heartbeat that it reads it.
 */
import { ApiError } from '../../../common/api/error.js';
import type { Follower } from './follower.js';
import { defineTable, type Storage } from './table.js';
import { RECORDS } from './view.js';

/** The latest format that this release reads. A release that adds one raises it. */
export const STORAGE_FORMAT = 2;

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
};

export const heartbeats = defineTable<Heartbeat>({ prefix: 'heartbeats/', format: 1 });

export function formatOf(heartbeat: Heartbeat): number {
  return heartbeat.format ?? 1;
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
