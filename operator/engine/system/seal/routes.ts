/** The routes that need no token, and no namespace. Those defined here answer while sealed. */
import { wholeSeconds } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import { VERSION } from '../../../../common/version.js';
import { alreadyInitialized } from '../../core/seal/initialize.js';
import { encryptTo, forKeepers, readPgpKey, readPgpKeys } from '../../core/seal/pgp.js';
import { SHAMIR } from '../../core/seal/record.js';
import type { SealStatus } from '../../core/seal/seal.js';
import { base64ToHex } from '../../core/seal/shares.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { type SealContext, sealRoute } from './context.js';
import { rekeyRoutes } from './rekey-routes.js';
import { rootTokenRoutes } from './root-token.js';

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
      migration: status.migration,
      ...cluster(status),
      recovery_seal: recovery,
      recovery_seal_type: recovery ? SHAMIR : undefined,
      storage_type: storageType,
    },
  };
}

const init = sealRoute({
  pattern: 'sys/init',
  summary: 'Initialise the store, or ask whether that was done.',
  fields: {
    secret_shares: field.integer('How many unseal shares to make.', 0),
    secret_threshold: field.integer('How many of them unseal a replica.', 0),
    recovery_shares: field.integer('With an auto seal: how many recovery shares to make.', 0),
    recovery_threshold: field.integer('How many of them are a quorum.', 0),
    pgp_keys: field.strings('A PGP public key for each unseal share, in base64.', []),
    recovery_pgp_keys: field.strings('The same, for recovery shares.', []),
    root_token_pgp_key: field.string('The same, for the root token.', ''),
  },
  handlers: {
    read: async ({ seal }) => ({ body: { initialized: (await seal.status()).initialized } }),
    async write({ seal, initialize }, input) {
      const { type, initialized } = await seal.status();
      if (initialized) throw alreadyInitialized();
      const recovery = type !== SHAMIR;
      const sharing = recovery
        ? { shares: input.recovery_shares, threshold: input.recovery_threshold }
        : { shares: input.secret_shares, threshold: input.secret_threshold };
      const used = recovery ? 'recovery_pgp_keys' : 'pgp_keys';
      const unused = recovery ? 'pgp_keys' : 'recovery_pgp_keys';
      // Ignoring them would hand out in the clear what the caller wanted encrypted.
      if (input[unused].length > 0) {
        throw badRequest(`parameters ${unused} not applicable to seal type ${type}`);
      }
      const keepers = await readPgpKeys(input[used], sharing.shares, used);
      const tokenKey = input.root_token_pgp_key;
      const owner = tokenKey ? await readPgpKey(tokenKey, 'root_token_pgp_key') : undefined;

      const made = await initialize(sharing);
      const shares = await forKeepers(made.shares, keepers);
      const rootToken = owner ? await encryptTo(owner, made.rootToken) : made.rootToken;
      const hex = shares.map(base64ToHex);
      const keys = recovery
        ? { keys: [], keys_base64: [], recovery_keys: hex, recovery_keys_base64: shares }
        : { keys: hex, keys_base64: shares };
      return { body: { ...keys, root_token: rootToken } };
    },
  },
});

const unseal = sealRoute({
  pattern: 'sys/unseal',
  summary: 'Give this replica one share.',
  fields: {
    key: field.string('A share, in hex or base64.', ''),
    reset: field.boolean('Forget the shares given so far.', false),
    migrate: field.boolean('Agree to a change of the seal.', false),
  },
  handlers: {
    async write(context, { key, reset, migrate }) {
      if (reset) context.seal.forgetShares();
      else if (key !== '') await context.seal.addShare(key, migrate);
      else
        throw badRequest("'key' must be specified in request body as JSON, or 'reset' set to true");
      return sealStatus(context);
    },
  },
});

const NO_STANDBY = 'No effect: every unsealed replica is active.';

const STORAGE_WARNINGS = {
  nearly_full: 'Storage is nearly full. Writes are refused, but deletes and revocations are not.',
  full: 'Storage is full. All writes are refused, and so are deletes, revocations and logins.',
};

const health = sealRoute({
  pattern: 'sys/health',
  summary: 'Tell by the status code whether this replica can serve.',
  fields: {
    activecode: field.integer('The status when it can.', 200),
    sealedcode: field.integer('The status when it is sealed.', 503),
    uninitcode: field.integer('The status when the store is not initialised.', 501),
    fullcode: field.integer('The status when storage refuses writes. By default, activecode.'),
    standbyok: field.boolean(NO_STANDBY),
    perfstandbyok: field.boolean(NO_STANDBY),
    standbycode: field.integer(NO_STANDBY),
    performancestandbycode: field.integer(NO_STANDBY),
    drsecondarycode: field.integer(NO_STANDBY),
    haunhealthycode: field.integer(NO_STANDBY),
    removedcode: field.integer(NO_STANDBY),
  },
  handlers: {
    async read({ seal, storageUse, now }, input) {
      // A replica on full storage still serves reads and deletes, so it must keep its traffic.
      const { activecode, sealedcode, uninitcode, fullcode = activecode } = input;
      if ([activecode, sealedcode, uninitcode, fullcode].some((code) => code < 200 || code > 599)) {
        throw badRequest('a status code must be between 200 and 599');
      }
      const [status, use] = await Promise.all([seal.status(), storageUse()]);
      const { initialized, sealed } = status;
      const state = use?.state ?? 'ok';
      const whenUnsealed = state === 'ok' ? activecode : fullcode;
      const whenInitialized = sealed ? sealedcode : whenUnsealed;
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
          ...(state !== 'ok' && { storage: state, warnings: [STORAGE_WARNINGS[state]] }),
        },
      };
    },
  },
});

export const sealRoutes = [
  init,
  unseal,
  health,
  ...rekeyRoutes,
  ...rootTokenRoutes,
  sealRoute({
    pattern: 'sys/seal-status',
    summary: 'Read the state of the seal on this replica.',
    handlers: { read: sealStatus },
  }),
  sealRoute({
    pattern: 'sys/leader',
    summary: 'Every replica is active, so there is no leader to go to.',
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
