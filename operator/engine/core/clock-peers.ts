/**
 * Reads the other replicas' clocks from their heartbeats. One that was seen to change between two
 * looks was written between them. Of any other, nobody can tell an old one from a slow clock.
 */
import { clockStateOf, type Heartbeat, SILENT_AFTER } from '../storage/format-gate.js';
import { LISTEN_FOR, TOLERANCE, type Voter } from './clock-vote.js';

interface Reading {
  readonly heartbeat: Heartbeat;
  /** By the monotonic clock, when it was seen to have changed. */
  readonly heardAt?: number;
  /** The heartbeat before it told the same time. */
  readonly isRepeated?: boolean;
}

export class PeerClocks {
  private readings = new Map<string, Reading>();
  private lastLook = -Infinity;

  /** False when the last look was too long ago for this one to show anything. */
  observe(heartbeats: readonly [string, Heartbeat][], began: number, ended: number): boolean {
    const isContinuous = ended - this.lastLook <= LISTEN_FOR;
    const before = isContinuous ? this.readings : undefined;
    const live = heartbeats.filter(([, { isLost }]) => !isLost);
    this.readings = new Map(
      live.map(([name, heartbeat]) => [
        name,
        before ? nextReading(before.get(name), heartbeat, ended) : { heartbeat },
      ]),
    );
    this.lastLook = began;
    return isContinuous;
  }

  forget(): void {
    this.lastLook = -Infinity;
  }

  isHeard(name: string, elapsed: number): boolean {
    return elapsed - (this.readings.get(name)?.heardAt ?? -Infinity) <= SILENT_AFTER;
  }

  hasUnheard(self: string | undefined, elapsed: number): boolean {
    return [...this.readings.keys()].some((name) => name !== self && !this.isHeard(name, elapsed));
  }

  /**
   * `offset` is this replica's system clock less its monotonic one. A heartbeat that was held up
   * makes its clock seem behind, so with `onlySure` that must have been seen twice.
   */
  voters(self: string | undefined, elapsed: number, offset: number, onlySure: boolean): Voter[] {
    return [...this.readings].flatMap(([name, { heartbeat, heardAt = 0, isRepeated }]) => {
      if (name === self || !this.isHeard(name, elapsed)) return [];
      const ahead = systemTimeOf(heartbeat) - heardAt - offset;
      if (onlySure && ahead < -TOLERANCE && !isRepeated) return [];
      const { clock, seenAt } = heartbeat;
      const state = clockStateOf(heartbeat);
      return {
        ahead,
        state,
        keptAhead: state === 'jumped' ? seenAt - heardAt - offset : undefined,
        isSteady: clock !== undefined && !clock.wasAway,
        isConfirmed: clock?.isConfirmed === true,
      };
    });
  }
}

export function systemTimeOf({ seenAt, clock }: Heartbeat): number {
  return seenAt + (clock?.ahead ?? 0);
}

function nextReading(before: Reading | undefined, heartbeat: Heartbeat, at: number): Reading {
  if (!before) return { heartbeat, heardAt: at };
  if (before.heartbeat.seenAt === heartbeat.seenAt) return { ...before, heartbeat };
  const passed = systemTimeOf(heartbeat) - systemTimeOf(before.heartbeat);
  const isRepeated = Math.abs(passed - (at - (before.heardAt ?? Infinity))) <= LISTEN_FOR;
  return { heartbeat, heardAt: at, isRepeated };
}
