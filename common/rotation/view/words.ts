/** The wording that the console and `keyturn status` share. */
import { DAY, HOUR, MINUTE, SECOND } from '../../duration.js';
import { isTransient, type RotationStatus, type TargetProgress } from '../status.js';
import { TARGET_KINDS } from '../targets.js';
import type { KeyView, VersionView } from './model.js';

const UNITS = [
  ['day', DAY],
  ['hour', HOUR],
  ['minute', MINUTE],
] as const;

export const figure = (count: number): string => count.toLocaleString('en-US');

export function counted(count: number, noun: string): string {
  return `${figure(count)} ${noun}${count === 1 ? '' : 's'}`;
}

function roughly(milliseconds: number): string {
  const [unit, size] = UNITS.find((it) => milliseconds >= 1.5 * it[1]) ?? ['second', SECOND];
  return counted(Math.round(milliseconds / size), unit);
}

export function relative(time: string, now: string): string {
  const ahead = Date.parse(time) - Date.parse(now);
  if (ahead > SECOND) return `in ${roughly(ahead)}`;
  return ahead > -5 * SECOND ? 'just now' : `${roughly(-ahead)} ago`;
}

export const VERSION_STATES: Readonly<Record<VersionView['state'], string>> = {
  latest: 'Latest',
  decrypts: 'Still valid',
  retiring: 'To retire',
};

export function lastUse({ version, use, last_used }: VersionView, now: string): string {
  if (use === 'current') return 'in use';
  if (use === 'none') return `not since v${version + 1}`;
  return last_used === undefined ? 'unknown' : relative(last_used, now);
}

/** The versions that no longer decrypt. */
export function pastVersions(view: KeyView): { range: string; state: 'Retired' | 'Trimmed' }[] {
  const { min_available_version: available, min_decryption_version: valid } = view;
  const spans = [
    [available, valid - 1, 'Retired'],
    [1, available - 1, 'Trimmed'],
  ] as const;
  return spans
    .filter(([from, to]) => from <= to)
    .map(([from, to, state]) => ({ range: from === to ? `v${to}` : `v${from}–v${to}`, state }));
}

/** What rotates the key, and what retires its versions. */
export function governance({ rotation, auto_rotate_period, denied, now }: KeyView): string[] {
  const period = auto_rotate_period * SECOND;
  const itself = period > 0 ? [`rotates itself every ${roughly(period)}`] : [];
  if (!rotation) {
    return [...(denied.some(isStatusPath) ? [] : ['no RotationPolicy']), ...itself];
  }
  const { policy, suspended, keep_versions: kept, next_rotation_time: next } = rotation;
  const isDue = next !== undefined && Date.parse(next) <= Date.parse(now) + SECOND;
  return [
    `RotationPolicy ${policy}${suspended ? ' (suspended)' : ''}`,
    kept === undefined ? 'retires nothing' : `keeps ${counted(kept, 'version')}`,
    ...(next === undefined ? [] : [`next rotation ${isDue ? 'is due' : relative(next, now)}`]),
    ...itself,
  ];
}

export function isBlocked({ blocked_by: blockers }: RotationStatus): boolean {
  return !blockers.every(isTransient);
}

export interface Warning {
  /** `bad`: data is unreadable now. `warn`: losing storage would make it so. */
  readonly tone: 'bad' | 'warn' | 'plain';
  readonly text: string;
}

/** What threatens the key's data, whether or not a rotation is under way. The worst is first. */
export function warnings(view: KeyView): Warning[] {
  const { latest_version: latest, lost_version: lost, prepared_version: prepared, rotation } = view;
  const all: Warning[] = [];
  const add = (tone: Warning['tone'], text: string): void => void all.push({ tone, text });
  if (lost !== undefined) {
    add(
      'bad',
      `The key once reached version ${lost}, which is lost. What that encrypted cannot be read until a later backup is restored.`,
    );
  }
  const [refusal] = view.refusals ?? [];
  if (refusal) {
    const { version, caller, time } = refusal;
    const remedy = rotation
      ? `set spec.keepFromVersion: ${version} on RotationPolicy ${rotation.policy}`
      : `set the key's min_decryption_version to ${version}`;
    add(
      'bad',
      `Version ${version} is retired, and ${caller} needed it ${relative(time, view.now)}. To bring it back, ${remedy}.`,
    );
  }
  if (view.backup === 'NotBackedUp') {
    add(
      'warn',
      `Version ${latest} is not backed up. Losing storage now would lose what it encrypts.`,
    );
  }
  if (prepared !== undefined && !rotation) {
    add('plain', `Version ${prepared} is prepared, and encrypts nothing until a backup holds it.`);
  }
  if (view.backup === 'NotDeclared') {
    add('plain', 'No backups are declared. Losing storage would lose this key.');
  }
  return all;
}

export const isStatusPath = (path: string): boolean => !path.endsWith('/usage');

/** From 0 to 1, judged by the pass before. Undefined when that is no guide. */
export function shareDone({ state, scanned, expected }: TargetProgress): number | undefined {
  if (state === 'Done') return 1;
  if (scanned === 0) return 0;
  return expected !== undefined && scanned <= expected
    ? Math.min(scanned / expected, 0.99)
    : undefined;
}

export function counts(target: TargetProgress): string[] {
  const { kind, state, scanned, expected = 0, rewrapped, skipped, failed } = target;
  const noun = TARGET_KINDS[kind].unit;
  return [
    state !== 'Done' && expected > scanned
      ? `${figure(scanned)} of about ${counted(expected, noun)}`
      : counted(scanned, noun),
    `${figure(rewrapped)} rewrapped`,
    ...(skipped > 0 ? [`${figure(skipped)} of other keys`] : []),
    ...(failed > 0 ? [`${figure(failed)} failed`] : []),
  ];
}
