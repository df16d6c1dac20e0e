/** Copies a secret of KV version 2. A later run adds the versions that the source has gained. */
import { isDeepStrictEqual } from 'node:util';
import { formatDuration, parseDuration } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import { differing, type MountPair, type Outcome, type Servers, type Target } from './task.js';

type State = {
  readonly created_time: string;
  readonly deletion_time: string;
  readonly destroyed: boolean;
  readonly value_missing?: boolean;
};

export interface KvSettings {
  readonly max_versions: number;
  readonly cas_required: boolean;
  readonly delete_version_after?: string;
}

interface Metadata extends KvSettings {
  readonly created_time: string;
  readonly current_version: number;
  readonly custom_metadata?: Readonly<Record<string, string>> | null;
  readonly versions: Readonly<Record<string, State | undefined>> | null;
}

/** `data` is undefined when the version is deleted or destroyed. */
type Version = State & { readonly version: number; readonly data: JsonObject | undefined };

/** In one spelling, whichever server wrote them. */
export function settingsOf(
  settings: KvSettings,
): Record<keyof KvSettings, string | number | boolean> {
  const { max_versions, cas_required, delete_version_after: after = '0s' } = settings;
  return { max_versions, cas_required, delete_version_after: formatDuration(parseDuration(after)) };
}

export function settingsGaps(source: JsonObject, target: JsonObject): string[] {
  const names = differing(source, target, Object.keys(source));
  return names.length === 0 ? [] : [`the target keeps its own ${names.join(', ')}`];
}

export async function copyHistory(
  { source, target }: Servers,
  { from, to }: MountPair,
  path: string,
): Promise<Outcome> {
  const theirs = await source.read<Metadata>(`${from}metadata/${path}`);
  if (!theirs) throw new Error('it has left the source');
  const ours = await target.read<Metadata>(`${to}metadata/${path}`);
  const gaps = ours ? settingsGaps(labelledSettings(theirs), labelledSettings(ours)) : [];

  // All is compared before anything is written.
  const missing: Version[] = [];
  let shared = 0;
  for (const [number, state] of Object.entries(theirs.versions ?? {})) {
    if (!state) continue;
    const wanted = await readVersion(source, `${from}data/${path}`, Number(number), state);
    const stateHere = ours?.versions?.[number];
    const here =
      stateHere && (await readVersion(target, `${to}data/${path}`, wanted.version, stateHere));
    if (here && !isSame(wanted, here)) throw new Error(`the target has another version ${number}`);
    if (here) shared++;
    const isNew = wanted.version > (ours?.current_version ?? 0);
    const lacksValue = isNew || stateHere?.value_missing === true;
    if (isNew || (lacksValue && wanted.data)) missing.push(wanted);
    if (lacksValue && conditionOf(wanted) === 'deleted') {
      gaps.push(`version ${number} is deleted in the source, so it comes without its value`);
    } else if (here && !lacksValue && conditionOf(here) !== conditionOf(wanted)) {
      gaps.push(
        `version ${number} is ${conditionOf(wanted)} in the source, and ${conditionOf(here)} in the target`,
      );
    }
  }
  if (ours && !isSameTime(ours, theirs) && (missing.length > 0 || shared === 0)) {
    throw new Error('the target has another secret at this path');
  }

  const secret = { ...labelledSettings(theirs), secret_created_time: theirs.created_time };
  const route = `${to}import/${path}`;
  if (!ours && missing.length === 0) await target.write(route, secret);
  for (const version of missing) await target.write(route, { ...secret, ...version });
  return { copied: !ours || missing.length > 0, gaps };
}

function labelledSettings(metadata: Metadata): JsonObject {
  return { ...settingsOf(metadata), custom_metadata: metadata.custom_metadata ?? {} };
}

async function readVersion(
  server: Pick<Target, 'read'>,
  route: string,
  version: number,
  { created_time, deletion_time, destroyed }: State,
): Promise<Version> {
  const found = destroyed ? undefined : await server.read<{ data: JsonObject }>(route, { version });
  if (!found && !destroyed && deletion_time === '') {
    throw new Error(`version ${version} changed while it was read`);
  }
  return { version, created_time, deletion_time, destroyed, data: found?.data };
}

function conditionOf({ data, destroyed }: Version): 'live' | 'deleted' | 'destroyed' {
  return data ? 'live' : destroyed ? 'destroyed' : 'deleted';
}

function isSame(a: Version, b: Version): boolean {
  return a.data && b.data ? isDeepStrictEqual(a.data, b.data) : isSameTime(a, b);
}

/** To the millisecond, which is all that Keyturn keeps. */
function isSameTime(a: Pick<State, 'created_time'>, b: Pick<State, 'created_time'>): boolean {
  return Date.parse(a.created_time) === Date.parse(b.created_time);
}
