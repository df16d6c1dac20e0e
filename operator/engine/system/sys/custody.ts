/** The seal and the keyring. They belong to the whole engine, so no namespace may touch them. */
import { DAY, formatDuration } from '../../../../common/duration.js';
import { rfc3339 } from '../../../../common/time.js';
import type { SystemContext } from '../../core/context.js';
import {
  decodeToken,
  generationFields,
  padOf,
  type Progress,
  summaryOf,
} from '../../core/seal/generation.js';
import {
  getRotationSettings,
  keyStatus,
  MOST_OPERATIONS,
  putRotationSettings,
  rotateKeyring,
} from '../../core/seal/keyring.js';
import { getSealRecord, putSealRecord, SHAMIR } from '../../core/seal/record.js';
import {
  cancelRootGeneration,
  readRootGeneration,
  startRootGeneration,
} from '../../core/seal/root-token.js';
import { submissionFields } from '../../core/seal/share-count.js';
import { base64ToHex } from '../../core/seal/shares.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import type { Route } from '../../sdk/route.js';
import { NOT_IN_NAMESPACES, systemRoute } from '../route.js';
import { advanceRootGeneration } from '../seal/root-token.js';

const FEWEST_OPERATIONS = 1_000_000;

/** `rotate/keyring` is OpenBao's name for `rotate`, and the one that `bao` calls. */
const keyringRoutes = [
  systemRoute({
    pattern: ['rotate', 'rotate/keyring'],
    summary: 'Add a key to the keyring, for all that is stored from now on.',
    access: 'sudo',
    rootOnly: NOT_IN_NAMESPACES,
    handlers: { write: (context) => rotateKeyring(context.transaction, context.now) },
  }),
  systemRoute({
    pattern: ['rotate/config', 'rotate/keyring/config'],
    summary: 'Say when the keyring gets a new key by itself.',
    rootOnly: NOT_IN_NAMESPACES,
    fields: {
      enabled: field.boolean('Whether these settings apply.'),
      max_operations: field.integer('After this many encryptions.'),
      interval: field.duration('At the first write once the key is this old. Zero means never.'),
    },
    handlers: {
      async read(context) {
        const { enabled, maxOperations, interval } = await getRotationSettings(context.transaction);
        const age = interval > 0 ? formatDuration(interval) : 0;
        return { data: { enabled, max_operations: maxOperations, interval: age } };
      },
      async write(context, input) {
        const before = await getRotationSettings(context.transaction);
        const { enabled = before.enabled, interval = before.interval } = input;
        const maxOperations = input.max_operations ?? before.maxOperations;
        if (maxOperations < FEWEST_OPERATIONS || maxOperations > MOST_OPERATIONS) {
          const range = `[${FEWEST_OPERATIONS},${MOST_OPERATIONS}]`;
          throw badRequest(`max_operations must be in the range ${range}`);
        }
        if (interval > 0 && interval < DAY) {
          throw badRequest(`interval must be greater or equal to ${formatDuration(DAY)}`);
        }
        putRotationSettings(context.transaction, { enabled, maxOperations, interval });
      },
    },
  }),
  systemRoute({
    pattern: 'key-status',
    summary: 'Read which key of the keyring is in use.',
    rootOnly: NOT_IN_NAMESPACES,
    handlers: {
      async read(context) {
        const { term, installed, encryptions } = await keyStatus(context.transaction);
        return { data: { term, install_time: rfc3339(installed), encryptions }, alsoAtTop: true };
      },
    },
  }),
];

function backupRoute(pattern: string, shares: 'unseal' | 'recovery'): Route<SystemContext> {
  const isOfKind = (type: string): boolean => (type === SHAMIR) === (shares === 'unseal');
  return systemRoute({
    pattern,
    summary: `Read or delete the copy of the PGP-encrypted ${shares} shares.`,
    access: 'sudo',
    rootOnly: NOT_IN_NAMESPACES,
    handlers: {
      async read(context) {
        const { type, backup } = await getSealRecord(context.transaction);
        if (!backup || !isOfKind(type)) throw badRequest('no backed-up keys found');
        const keys = Object.fromEntries(
          Object.entries(backup.keys).map(([name, all]) => [name, all.map(base64ToHex)]),
        );
        return { data: { nonce: backup.nonce, keys, keys_base64: backup.keys }, alsoAtTop: true };
      },
      async delete(context) {
        const { backup, ...record } = await getSealRecord(context.transaction);
        if (backup && isOfKind(record.type)) putSealRecord(context.transaction, record);
      },
    },
  });
}

function attempt(progress: Progress): Result {
  return { data: { ...summaryOf(progress), ...padOf(progress) } };
}

/** OpenBao's form of `sys/generate-root`, for callers with a token. Both work on one attempt. */
const rootTokenRoutes = [
  systemRoute({
    pattern: 'generate-root-token/attempt',
    summary: 'Start, read or cancel the making of a root token.',
    rootOnly: NOT_IN_NAMESPACES,
    fields: generationFields,
    handlers: {
      read: async (context) => attempt(await readRootGeneration(context.transaction)),
      write: async (context, input) =>
        attempt(await startRootGeneration(context.transaction, input)),
      delete: (context) => cancelRootGeneration(context.transaction),
    },
  }),
  systemRoute({
    pattern: 'generate-root-token/update',
    summary: 'Give one share. The last of a quorum gets the encoded token.',
    rootOnly: NOT_IN_NAMESPACES,
    fields: submissionFields,
    handlers: {
      async write(context, submission) {
        const progress = await advanceRootGeneration(context, submission);
        return { data: { ...summaryOf(progress), encoded_token: progress.encodedToken ?? '' } };
      },
    },
  }),
  systemRoute({
    pattern: 'decode-token',
    summary: 'Take the one-time pad off an encoded token.',
    access: 'public',
    fields: {
      encoded_token: field.string('As the last share got it.', ''),
      otp: field.string('As the start of the attempt got it.', ''),
    },
    handlers: {
      write: (_context, input) => ({
        data: { token: decodeToken(input.encoded_token, input.otp) },
      }),
    },
  }),
];

export const custodyRoutes = [
  systemRoute({
    pattern: 'seal',
    summary: 'Make this replica forget the root key.',
    access: 'sudo',
    rootOnly: NOT_IN_NAMESPACES,
    handlers: { write: (context) => context.replica.seal() },
  }),
  ...keyringRoutes,
  backupRoute('rekey/backup', 'unseal'),
  backupRoute('rekey/recovery-key-backup', 'recovery'),
  ...rootTokenRoutes,
];
