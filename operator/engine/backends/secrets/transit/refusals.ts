/** Which versions may be read, and a note of each caller who needed one that is retired. */
import { MINUTE } from '../../../../../common/duration.js';
import type { Caller, RequestContext } from '../../../sdk/context.js';
import { derivedFrom, type Storage } from '../../../sdk/storage.js';
import { announce, firstVersion, preparedVersion, versionOf } from './keyring.js';
import { type Key, keys, type Refusal, refusals, type Version } from './records.js';
import { checkReadable, type Output } from './rules.js';

const NOTE_EVERY = MINUTE;
const MAX_NOTED_VERSIONS = 20;
const MAX_CALLER_LENGTH = 200;

const lastNoteOf = derivedFrom<Version, { time: number }>(() => ({ time: -Infinity }));

export interface Reading {
  readonly number: number;
  readonly what: Output;
  /** Whether that version made the caller's input. Another key's must not raise an alarm. */
  readonly isAuthentic: (version: Version) => Promise<boolean>;
}

/** Throws for a version that is retired or does not exist. */
export async function versionToRead(
  context: RequestContext,
  key: Key,
  reading: Reading,
): Promise<Version> {
  const { number, what } = reading;
  if (number === key.latestVersion + 1) {
    const prepared = await preparedVersion(context.storage, key);
    if (prepared) return prepared;
  }
  if (number < key.minDecryptionVersion && number >= firstVersion(key)) {
    await noteRefusal(context, key, reading);
  }
  checkReadable(key, number, what);
  return versionOf(context.storage, key, number);
}

/** The caller is refused in any case, so a failure here changes nothing for it. */
async function noteRefusal(context: RequestContext, key: Key, reading: Reading): Promise<void> {
  const { now } = context;
  const version = await versionOf(context.storage, key, reading.number);
  const lastNote = lastNoteOf(version);
  const isRecent = (): boolean => now - lastNote.time < NOTE_EVERY;
  if (isRecent() || !(await reading.isAuthentic(version).catch(() => false)) || isRecent()) return;
  lastNote.time = now;
  const refusal = { version: reading.number, caller: nameOf(context.caller), time: now };
  await context
    .autonomously(async (own) => {
      if ((await own.storage.get(keys, key.name))?.id !== key.id) return;
      const others = (await refusalsOf(own.storage, key)).filter(
        (other) => other.version !== refusal.version,
      );
      own.storage.put(refusals, key.id, [refusal, ...others].slice(0, MAX_NOTED_VERSIONS));
      announce(own, 'refuse', 'refuse', key);
    })
    .catch(() => (lastNote.time = -Infinity));
}

/** The last refusal for each version that is still retired, the most recent first. */
export async function refusalsOf(storage: Storage, key: Key): Promise<Refusal[]> {
  const all = (await storage.get(refusals, key.id)) ?? [];
  return all.filter(({ version }) => version < key.minDecryptionVersion);
}

/** Whoever creates a token chooses its metadata, so only that of a login names a pod. */
function nameOf(caller: Caller | undefined): string {
  const { pod_name: pod, service_account_name: account } = caller?.meta ?? {};
  const isPod = pod && account && caller?.path.endsWith('/login');
  const name = isPod
    ? `pod ${pod} (ServiceAccount ${account})`
    : `token "${caller?.displayName ?? ''}"`;
  return name.slice(0, MAX_CALLER_LENGTH);
}
