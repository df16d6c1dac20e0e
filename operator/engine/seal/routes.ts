/** The routes that answer while the engine is sealed. They need no token, and no namespace. */
import { wholeSeconds } from '../../../common/duration.js';
import { isJsonArray, type JsonObject } from '../../../common/json.js';
import { VERSION } from '../../../common/version.js';
import type { Result } from '../backend/context.js';
import { badRequest } from '../backend/errors.js';
import { field } from '../backend/fields.js';
import { routesFor } from '../backend/route.js';
import { SHAMIR } from './record.js';
import type { Seal, SealStatus } from './seal.js';
import type { Sharing } from './shares.js';

export interface SealContext {
  readonly seal: Pick<Seal<never>, 'status' | 'addShare' | 'forgetShares'>;
  readonly initialize: (sharing: Sharing) => Promise<Initialized>;
  readonly storageType: string;
  readonly now: number;
}

export interface Initialized {
  /** Base64. Recovery shares if the engine has an auto seal. */
  readonly shares: readonly string[];
  readonly rootToken: string;
}

const route = routesFor<SealContext>();

/** Clients choose features by this number. Keyturn's own version follows the plus sign. */
const API_VERSION = `1.21.0+keyturn.${VERSION}`;

function cluster({ sealed, record }: SealStatus): JsonObject {
  if (sealed || !record) return {};
  return { cluster_name: `keyturn-${record.clusterId.slice(0, 8)}`, cluster_id: record.clusterId };
}

async function sealStatus({ seal, storageType }: SealContext): Promise<Result> {
  const status = await seal.status();
  const { type, initialized, sealed, record, progress, nonce } = status;
  const recovery = type !== SHAMIR;
  return {
    body: {
      type,
      initialized,
      sealed,
      t: record?.threshold ?? 0,
      n: record?.shares ?? 0,
      progress,
      nonce,
      version: API_VERSION,
      build_date: '',
      migration: false,
      ...cluster(status),
      recovery_seal: recovery,
      recovery_seal_type: recovery ? SHAMIR : undefined,
      storage_type: storageType,
    },
  };
}

const init = route({
  pattern: 'sys/init',
  summary: 'Initialise the store, or ask whether that was done.',
  access: 'public',
  fields: {
    secret_shares: field.integer('How many unseal shares to make.', 0),
    secret_threshold: field.integer('How many of them unseal a replica.', 0),
    recovery_shares: field.integer('With an auto seal: how many recovery shares to make.', 0),
    recovery_threshold: field.integer('How many of them are a quorum.', 0),
    pgp_keys: field.json('Not supported.'),
    recovery_pgp_keys: field.json('Not supported.'),
    root_token_pgp_key: field.json('Not supported.'),
  },
  handlers: {
    read: async ({ seal }) => ({ body: { initialized: (await seal.status()).initialized } }),
    async write({ seal, initialize }, input) {
      // Ignoring a PGP key would hand out in the clear what the caller wanted encrypted.
      const pgp = [input.pgp_keys, input.recovery_pgp_keys, input.root_token_pgp_key];
      if (pgp.some((keys) => (isJsonArray(keys) ? keys.length > 0 : Boolean(keys)))) {
        throw badRequest('PGP keys are not supported');
      }
      const recovery = (await seal.status()).type !== SHAMIR;
      const { shares, rootToken } = await initialize(
        recovery
          ? { shares: input.recovery_shares, threshold: input.recovery_threshold }
          : { shares: input.secret_shares, threshold: input.secret_threshold },
      );
      const hex = shares.map((share) => Buffer.from(share, 'base64').toString('hex'));
      const keys = recovery
        ? { keys: [], keys_base64: [], recovery_keys: hex, recovery_keys_base64: shares }
        : { keys: hex, keys_base64: shares };
      return { body: { ...keys, root_token: rootToken } };
    },
  },
});

const unseal = route({
  pattern: 'sys/unseal',
  summary: 'Give this replica one share.',
  access: 'public',
  fields: {
    key: field.string('A share, in hex or base64.', ''),
    reset: field.boolean('Forget the shares given so far.', false),
    migrate: field.boolean('Not supported.', false),
  },
  handlers: {
    async write(context, { key, reset, migrate }) {
      if (migrate) throw badRequest('changing from one seal to another is not supported');
      if (reset) context.seal.forgetShares();
      else if (key !== '') await context.seal.addShare(key);
      else
        throw badRequest("'key' must be specified in request body as JSON, or 'reset' set to true");
      return sealStatus(context);
    },
  },
});

const health = route({
  pattern: 'sys/health',
  summary: 'Tell by the status code whether this replica can serve.',
  access: 'public',
  fields: {
    activecode: field.integer('The status when it can.', 200),
    sealedcode: field.integer('The status when it is sealed.', 503),
    uninitcode: field.integer('The status when the store is not initialised.', 501),
  },
  handlers: {
    async read({ seal, now }, { activecode, sealedcode, uninitcode }) {
      if ([activecode, sealedcode, uninitcode].some((code) => code < 200 || code > 599)) {
        throw badRequest('a status code must be between 200 and 599');
      }
      const status = await seal.status();
      const { initialized, sealed } = status;
      const whenInitialized = sealed ? sealedcode : activecode;
      return {
        status: initialized ? whenInitialized : uninitcode,
        body: {
          initialized,
          sealed,
          standby: sealed,
          performance_standby: false,
          replication_performance_mode: sealed ? 'unknown' : 'disabled',
          replication_dr_mode: sealed ? 'unknown' : 'disabled',
          server_time_utc: wholeSeconds(now),
          version: API_VERSION,
          ...cluster(status),
        },
      };
    },
  },
});

export const sealRoutes = [
  init,
  unseal,
  health,
  route({
    pattern: 'sys/seal-status',
    summary: 'Read the state of the seal on this replica.',
    access: 'public',
    handlers: { read: sealStatus },
  }),
  route({
    pattern: 'sys/leader',
    summary: 'Every replica is active, so there is no leader to go to.',
    access: 'public',
    handlers: {
      read: () => ({
        body: {
          ha_enabled: false,
          is_self: false,
          leader_address: '',
          leader_cluster_address: '',
          performance_standby: false,
        },
      }),
    },
  }),
];
