/** What each kind of target implements. */
import type { RewrapMount } from '../../common/pod.js';
import type { Checkpoint } from '../../common/rotation/protocol.js';
import type { KvReader } from '../kv.js';
import type { Rewrapper } from './rewrapper.js';

export interface Job<Spec> {
  readonly spec: Spec;
  readonly kv: KvReader;
  readonly mounts: readonly RewrapMount[];
  readonly rewrapper: Rewrapper;
  readonly signal: AbortSignal;
}

/**
 * Visits every value of a target once, going on after `from.cursor` if it can. Ending without an
 * error says that nothing was left out, so whatever could hide a value must throw.
 */
export type Driver<Spec> = (job: Job<Spec>, from: Checkpoint) => AsyncIterable<Checkpoint>;
