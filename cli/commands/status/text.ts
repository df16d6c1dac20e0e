/** The rotation view for a terminal. Paths and messages come from pods, and may hold anything. */
import type { RotationStatus, TargetProgress } from '../../../common/rotation/status.js';
import type { KeyView } from '../../../common/rotation/view/model.js';
import {
  counts,
  governance,
  lastUse,
  pastVersions,
  relative,
  shareDone,
  VERSION_STATES,
  warnings,
} from '../../../common/rotation/view/words.js';

const BAR_WIDTH = 20;
/** What moves the cursor, starts a line, or turns the direction of text. */
const HARMFUL = /[\p{Control}\p{Bidi_Control}\u2028\u2029]/gu;

export function harmless(text: string): string {
  return text.replace(HARMFUL, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function statusJson(keys: readonly KeyView[]): string {
  return lines(JSON.stringify({ keys }, undefined, 2).split('\n'));
}

export function statusText(views: readonly KeyView[]): string {
  return views.length === 0 ? 'No keys.\n' : views.map((view) => lines(keyLines(view))).join('\n');
}

function lines(texts: readonly string[]): string {
  return texts.map((text) => `${harmless(text)}\n`).join('');
}

function keyLines(view: KeyView): string[] {
  const { mount, name, type, now, versions, rotation, denied } = view;
  const body = [
    [type, ...governance(view)].join(', '),
    ...warnings(view).map(({ tone, text }) => (tone === 'bad' ? `ALARM: ${text}` : text)),
    '',
    ...table([
      ['VERSION', 'STATE', 'CREATED', 'LAST USED'],
      ...versions.map((it) => [
        `v${it.version}`,
        VERSION_STATES[it.state],
        it.created === undefined ? '' : relative(it.created, now),
        lastUse(it, now),
      ]),
      ...pastVersions(view).map(({ range, state }) => [range, state]),
    ]),
    ...(rotation ? rotationLines(rotation) : []),
    ...denied.flatMap((path) => ['', `Incomplete: this token may not read ${path}.`]),
  ];
  const title = `${mount}${name}${rotation ? `: ${rotation.phase}` : ''}`;
  return [title, ...body.map((line) => line && `  ${line}`)];
}

function rotationLines({ targets, blocked_by: blockers }: RotationStatus): string[] {
  const progress = table([
    ['TARGET', 'STATE', 'PROGRESS', ''],
    ...targets.map((it) => [it.name, it.state, bar(it), counts(it).join(', ')]),
  ]);
  const failures = targets.flatMap(({ name, failures }) => failures.map((it) => `${name}: ${it}`));
  const causes = blockers.map(
    ({ reason, target, message }) => `${reason}${target ? ` (${target})` : ''}: ${message}`,
  );
  const list = (title: string, items: readonly string[]): string[] =>
    items.length === 0 ? [] : ['', title, ...items.map((item) => `  ${item}`)];
  return [
    ...(targets.length > 0 ? ['', ...progress] : []),
    ...list('Failed:', failures),
    ...list('Blocked by:', causes),
  ];
}

function bar(target: TargetProgress): string {
  const share = shareDone(target);
  if (share === undefined) return '';
  const filled = '#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '.');
  return `[${filled}] ${String(Math.floor(share * 100)).padStart(3)}%`;
}

function table(rows: readonly (readonly string[])[]): string[] {
  const width = (column: number): number =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0);
  const widths = rows[0]?.map((_, column) => width(column)) ?? [];
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('   ')
      .trimEnd(),
  );
}
