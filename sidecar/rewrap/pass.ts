/** Runs a pass: claims its target, walks it while it renews the claim, and says how it ended. */
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import { SECOND } from '../../common/duration.js';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { ROTATION_MOUNT } from '../../common/names.js';
import type { RewrapMount } from '../../common/pod.js';
import {
  addTallies,
  type Assignment,
  type Checkpoint,
  type Claim,
  NOTHING,
  type Report,
} from '../../common/rotation/protocol.js';
import {
  KIND_NAMES,
  type TargetKind,
  type TargetSpecs,
  traitsOf,
} from '../../common/rotation/targets.js';
import { sleep } from '../../common/time.js';
import type { KvReader } from '../kv.js';
import type { Session } from '../session.js';
import type { Driver } from './driver.js';
import { Rewrapper } from './rewrapper.js';

export interface PassOptions {
  readonly client: ApiClient;
  readonly session: Session;
  readonly kv: KvReader;
  readonly mounts: readonly RewrapMount[];
  readonly logger: Logger;
}

/** Most pods never rewrap, so each is loaded when it is needed. */
const DRIVERS: { readonly [K in TargetKind]: () => Promise<Driver<TargetSpecs[K]>> } = {
  sql: async () => (await import('./sql/visit.js')).visitTable,
  files: async () => (await import('./files/visit.js')).visitFiles,
  mongodb: async () => (await import('./mongodb/visit.js')).visitCollection,
  app: async () => (await import('./app/visit.js')).visitApp,
};

const REPORT_EVERY = SECOND;
const MAX_ERROR_LENGTH = 500;
const TARGET_FIELDS = ['name', 'context', 'ignoreUnreadable', 'safeRewrap', ...KIND_NAMES];

export async function runPass(
  options: PassOptions,
  assignment: Assignment,
  stop: AbortSignal,
): Promise<void> {
  const { client } = options;
  const { policy, id, target, version } = assignment;
  const logger = options.logger.child({ policy, target: target.name });
  const proof = { sidecar_key: options.session.sidecarKey };
  const { data } = await client.write<Claim>(`${ROTATION_MOUNT}/claims/${policy}/${id}`, proof);
  const { claim, lease } = data;
  // What an old sidecar has visited is not known to be sound, so its checkpoint is not taken up.
  let checkpoint: Checkpoint = data.tally.foundIn
    ? { tally: data.tally, cursor: data.cursor }
    : { tally: NOTHING };
  // An old value that an interrupted pass has rewrapped keeps this one from proving there were none.
  const floor = { oldest: data.tally.oldest, foundIn: [] };
  const report = (ending: Pick<Report, 'state' | 'error'>): Promise<unknown> =>
    client.write(`${ROTATION_MOUNT}/reports/${policy}/${id}`, {
      ...proof,
      ...checkpoint,
      ...ending,
      claim,
      tally: addTallies(checkpoint.tally, floor),
    });

  // The lease only saves effort. Two pods on one table do no harm, because each write compares.
  const claimEnded = new AbortController();
  const signal = AbortSignal.any([stop, claimEnded.signal]);
  const heartbeat = (async (): Promise<void> => {
    for (let saved = checkpoint, idle = 0; ;) {
      await sleep(REPORT_EVERY, signal);
      if (signal.aborted) return;
      idle += REPORT_EVERY;
      if (saved === checkpoint && idle < lease / 4) continue;
      [saved, idle] = [checkpoint, 0];
      await report({ state: 'running' }).catch((error: unknown) => {
        if (isSuperseded(error)) claimEnded.abort();
      });
    }
  })();

  let ending: Pick<Report, 'state' | 'error'> = { state: 'finished' };
  try {
    for await (checkpoint of await visit(options, assignment, checkpoint, signal)) {
      signal.throwIfAborted();
    }
    signal.throwIfAborted();
  } catch (cause) {
    const error = (messageOf(cause) || (codeOf(cause) ?? 'failed')).slice(0, MAX_ERROR_LENGTH);
    ending = { state: 'interrupted', error: signal.aborted ? undefined : error };
  }
  claimEnded.abort();
  await heartbeat;
  await report(ending);

  const { foundIn, source, ...tally } = checkpoint.tally;
  if (ending.error !== undefined) logger.warn(`cannot rewrap: ${ending.error}`);
  if (ending.state !== 'finished') return;
  if (tally.failed > 0) logger.warn({ version, ...tally }, 'some values could not be rewrapped');
  else if (tally.rewrapped > 0) logger.info({ version, ...tally }, 'rewrapped');
  else logger.debug({ version, ...tally }, 'nothing to rewrap');
}

/** The round is over, or another pod has it. */
export function isSuperseded(error: unknown): boolean {
  return error instanceof ApiError && error.status === 409;
}

async function visit(
  { client, kv, mounts }: PassOptions,
  assignment: Assignment,
  from: Checkpoint,
  signal: AbortSignal,
): Promise<AsyncIterable<Checkpoint>> {
  const { target } = assignment;
  const unknown = Object.keys(target).find((field) => !TARGET_FIELDS.includes(field));
  if (unknown !== undefined) {
    throw new Error(`this sidecar is too old for "${unknown}"; restart the pod`);
  }
  const rewrapper = new Rewrapper(client, assignment);
  const { kind } = traitsOf(target);
  const driver = (await DRIVERS[kind]()) as Driver<unknown>;
  return driver({ spec: target[kind], kv, mounts, rewrapper, signal }, from);
}
