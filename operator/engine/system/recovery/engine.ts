/**
 * An engine for repairs. It reads no token, policy or mount and runs no job, so it works when those
 * are what is broken. A quorum gets one token, which is never stored and ends with the process.
 */
import { timingSafeEqual } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import type { ApiRequest, ApiResponse } from '../../../../common/api/types.js';
import type { Logger } from '../../../../common/logger.js';
import { checkPath } from '../../core/path.js';
import type { AutoSeal } from '../../core/seal/auto.js';
import {
  encodeToken,
  type Generation,
  generationFields,
  newGeneration,
  type Progress,
  statusOf,
} from '../../core/seal/generation.js';
import { readSealRecord, type SealRecord } from '../../core/seal/record.js';
import {
  countShare,
  shareOf,
  type Submission,
  submissionFields,
} from '../../core/seal/share-count.js';
import { digestOf } from '../../core/seal/shares.js';
import { unlockWithShares } from '../../core/seal/unlock.js';
import { RANDOM_LENGTH, randomText } from '../../core/token-keys.js';
import { asApiError } from '../../pipeline/envelope.js';
import { badRequest } from '../../sdk/errors.js';
import type { Input } from '../../sdk/fields.js';
import { routesFor } from '../../sdk/route.js';
import { Barrier } from '../../storage/barrier.js';
import { Database } from '../../storage/database.js';
import type { Store } from '../../storage/store.js';
import { Turns } from '../../storage/turns.js';
import { dispatch } from '../seal/dispatch.js';
import { rawRoutes } from './raw.js';

export interface RecoveryOptions {
  readonly store: Store;
  readonly logger: Logger;
  readonly autoSeal?: AutoSeal;
}

const route = routesFor<RecoveryEngine>();

const tokenRoutes = [
  route({
    pattern: 'sys/generate-recovery-token/attempt',
    summary: 'Start, read or cancel the making of the recovery token.',
    fields: generationFields,
    handlers: {
      read: async (engine) => statusOf(await engine.progress(), 'attempt'),
      write: async (engine, input) => statusOf(await engine.begin(input), 'attempt'),
      delete: (engine) => engine.cancel(),
    },
  }),
  route({
    pattern: 'sys/generate-recovery-token/update',
    summary: 'Give one share. The last of a quorum gets the encoded token.',
    fields: submissionFields,
    handlers: {
      write: async (engine, submission) => statusOf(await engine.advance(submission), 'share'),
    },
  }),
];

function inRecoveryMode(): ApiError {
  return new ApiError(
    503,
    'this server is in recovery mode, and serves only sys/generate-recovery-token and sys/raw',
  );
}

function fingerprint(token: string): Buffer {
  return Buffer.from(digestOf(Buffer.from(token)));
}

export class RecoveryEngine {
  private attempt: { generation: Generation; shares: readonly Buffer[] } | undefined;
  private opened: { database: Database; fingerprint: Buffer } | undefined;
  private readonly turns = new Turns();

  constructor(private readonly options: RecoveryOptions) {}

  /** Never rejects. */
  readonly handle = async (request: ApiRequest): Promise<ApiResponse> => {
    const endTurn = await this.turns.take('request');
    try {
      checkPath(request.path);
      const response = /^sys\/raw(\/|$)/.test(request.path)
        ? await this.serveRaw(request)
        : await dispatch(tokenRoutes, this, request);
      return response ?? inRecoveryMode().toResponse();
    } catch (error) {
      return asApiError(error, this.options.logger).toResponse();
    } finally {
      endTurn();
    }
  };

  readonly subscribe = (): Promise<never> => Promise.reject(inRecoveryMode());

  close(): Promise<void> {
    this.opened?.database.close();
    this.opened = undefined;
    return Promise.resolve();
  }

  async progress(): Promise<Progress> {
    return { generation: this.attempt?.generation, required: (await this.record()).threshold };
  }

  async begin(input: Input<typeof generationFields>): Promise<Progress> {
    if (this.opened) throw badRequest('the recovery token was made already: restart for a new one');
    if (this.attempt) throw badRequest('recovery token generation already in progress');
    const started = await newGeneration(input, (await this.record()).threshold);
    this.attempt = { generation: started.generation, shares: [] };
    return started;
  }

  cancel(): void {
    this.attempt = undefined;
  }

  async advance(submission: Submission): Promise<Progress> {
    const { store, logger, autoSeal } = this.options;
    if (!this.attempt) throw badRequest('no recovery token generation in progress');
    const record = await this.record();
    const required = record.threshold;
    const before = this.attempt.generation;
    const generation = {
      ...before,
      ballot: countShare(before.ballot, submission, 'root generation'),
    };
    const shares = [...this.attempt.shares, shareOf(submission)];
    if (shares.length < required) {
      this.attempt = { generation, shares };
      return { generation, required };
    }

    // Nothing tells which share was wrong, so after a failure all are given again.
    this.attempt = {
      generation: { ...before, ballot: { ...before.ballot, given: [] } },
      shares: [],
    };
    const { rootKey } = await unlockWithShares(record, shares, autoSeal);
    const token = `hvr.${randomText(RANDOM_LENGTH)}`;
    const encodedToken = await encodeToken(generation, token);
    const database = await Database.open(store, new Barrier(rootKey), logger);
    this.opened = { database, fingerprint: fingerprint(token) };
    this.attempt = undefined;
    logger.warn('recovery token generated');
    return { generation, required, encodedToken };
  }

  private serveRaw(request: ApiRequest): Promise<ApiResponse | undefined> {
    const { operation, path, token = '', remoteAddress } = request;
    if (!this.opened || !timingSafeEqual(fingerprint(token), this.opened.fingerprint)) {
      throw new ApiError(403, 'permission denied');
    }
    // The log is the only trace, since audit devices are records too.
    this.options.logger.warn({ operation, path, remoteAddress }, 'raw access');
    return dispatch(rawRoutes, this.opened.database, request);
  }

  private async record(): Promise<SealRecord> {
    const record = await readSealRecord(this.options.store);
    if (!record) throw badRequest('Vault is not initialized');
    return record;
  }
}
