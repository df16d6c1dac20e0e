/** Decides whether two servers gave the same answers. Everything counts unless a rule says why not. */
import { isDeepStrictEqual } from 'node:util';
import { isJsonObject, member, stringifyJson } from '../../../common/json.js';

/** Two values agree when both match the expression with equal groups, or the function says so. */
export type Rule = RegExp | ((keyturn: any, openbao: any) => boolean);

/**
 * A place is `status`, or a dotted path into the body such as `data.keys.0`. It includes all that
 * lies under it, and `*` stands for any one member. So `*` alone is the whole answer.
 */
export type Rules = Readonly<Record<string, Rule>>;

export interface Allowances {
  /** What no two runs have in common: ids, ciphertexts, seconds left. */
  readonly varies?: Rules;
  /**
   * Deliberate differences, by their name in docs/reference/compatibility.md, each with its places or with
   * rules that narrow it further. One that does not occur is a failure.
   */
  readonly differs?: Readonly<Record<string, readonly string[] | Rules>>;
}

export interface Answer {
  readonly status: number;
  /** Parsed without loss. Undefined when empty, and a string when it is not JSON. */
  readonly body: any;
}

export interface Step extends Allowances {
  readonly method: string;
  readonly path: string;
  readonly sent?: string;
  readonly answer: Answer;
}

export const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/;
/** A token or an accessor. */
export const OPAQUE = /^[\w.-]{20,}$/;

export const near =
  (tolerance: number): Rule =>
  (ours, theirs) =>
    typeof ours === 'number' && typeof theirs === 'number' && Math.abs(ours - theirs) <= tolerance;

export const sameLength: Rule = (ours, theirs) =>
  typeof ours === typeof theirs && ours?.length > 0 && ours.length === theirs?.length;

export const anyOrder: Rule = (ours, theirs) =>
  Array.isArray(ours) &&
  Array.isArray(theirs) &&
  isDeepStrictEqual(ours.toSorted(), theirs.toSorted());

const ALWAYS_VARIES: Rules = {
  request_id: UUID,
  'auth.client_token': OPAQUE,
  'auth.accessor': OPAQUE,
  'wrap_info.token': OPAQUE,
  'wrap_info.accessor': OPAQUE,
  'wrap_info.wrapped_accessor': OPAQUE,
};

/** It is in every envelope, so no scenario has to name it. */
const EVERYWHERE: Allowances = {
  differs: {
    'mount-type': {
      mount_type: (ours, theirs) => typeof ours === 'string' && theirs === undefined,
    },
  },
};

const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

/** One side can run well ahead of the other. A scenario's durations must be longer than this. */
const TIME_TOLERANCE = 120_000;

function sameTime(ours: unknown, theirs: unknown): boolean {
  const [a = NaN, b = NaN] = [ours, theirs].map((value) =>
    typeof value === 'string' && TIME.test(value) ? Date.parse(value) : NaN,
  );
  return Math.abs(a - b) <= TIME_TOLERANCE;
}

function satisfies(rule: Rule, ours: unknown, theirs: unknown): boolean {
  if (typeof rule === 'function') return rule(ours, theirs);
  const [a, b] = [ours, theirs].map((value) => typeof value === 'string' && rule.exec(value));
  return !!a && !!b && isDeepStrictEqual(a.slice(1), b.slice(1));
}

function isAt(place: string, path: readonly string[]): boolean {
  const parts = place.split('.');
  return parts.length === path.length && parts.every((part, i) => part === '*' || part === path[i]);
}

function ruleHolds(rules: Rules, path: readonly string[], ours: unknown, theirs: unknown): boolean {
  return Object.entries(rules).some(
    ([place, rule]) => isAt(place, path) && satisfies(rule, ours, theirs),
  );
}

interface Mismatch {
  readonly path: readonly string[];
  readonly ours: unknown;
  readonly theirs: unknown;
}

/** What cannot sit beside the HTTP status is at the place `body`. */
function flatten({ status, body }: Answer): object {
  if (!isJsonObject(body) || Object.keys(body).length === 0) return { status, body };
  return { ...body, status, body: 'status' in body ? { status: body.status } : undefined };
}

/** Compares one scenario, step by step. */
class Comparison {
  /** A token or an id that was seen to vary may come back anywhere, as the same pair. */
  private readonly pairs = new Map<string, unknown>();

  /** The innermost values that disagree. */
  mismatches(varies: Rules, ours: any, theirs: any, path: readonly string[] = []): Mismatch[] {
    if (isDeepStrictEqual(ours, theirs) || sameTime(ours, theirs)) return [];
    if (typeof ours === 'string' && this.pairs.has(ours) && this.pairs.get(ours) === theirs) {
      return [];
    }
    if (ruleHolds(varies, path, ours, theirs)) {
      if (typeof ours === 'string') this.pairs.set(ours, theirs);
      return [];
    }
    const comparable =
      (isJsonObject(ours) && isJsonObject(theirs)) ||
      (Array.isArray(ours) && Array.isArray(theirs));
    if (!comparable) return [{ path, ours, theirs }];
    return [...new Set([...Object.keys(ours), ...Object.keys(theirs)])].flatMap((key) =>
      this.mismatches(varies, member(ours, key), member(theirs, key), [...path, key]),
    );
  }
}

function explains(places: readonly string[] | Rules, { path, ours, theirs }: Mismatch): boolean {
  if (!Array.isArray(places)) return ruleHolds(places as Rules, path, ours, theirs);
  return places.some((place) => isAt(place, path.slice(0, place.split('.').length)));
}

/** Removes what the declared differences explain, and adds the names of those to `occurred`. */
function unexplained(
  found: Mismatch[],
  { differs }: Allowances,
  occurred: Set<string>,
): Mismatch[] {
  return found.filter((mismatch) => {
    const name = Object.entries(differs ?? {}).find(([, at]) => explains(at, mismatch))?.[0];
    if (name !== undefined) occurred.add(name);
    return name === undefined;
  });
}

function stale({ differs }: Allowances, occurred: Set<string>): string[] {
  return Object.keys(differs ?? {})
    .filter((name) => !occurred.has(name))
    .map((name) => `the declared difference ${name} did not occur`);
}

const show = (value: unknown): string =>
  value === undefined ? 'nothing' : stringifyJson(value).slice(0, 400);

export interface Verdict {
  readonly problems: string[];
  /** The names of the differences that occurred. */
  readonly differences: string[];
}

export function compare(
  keyturn: readonly Step[],
  openbao: readonly Step[],
  scenario: Allowances = {},
): Verdict {
  const comparison = new Comparison();
  const problems: string[] = [];
  const differences: string[] = [];
  const inScenario = new Set<string>();
  keyturn.slice(0, openbao.length).forEach((step, index) => {
    const ours = step.answer;
    const theirs = openbao[index]!.answer;
    const varies = { ...ALWAYS_VARIES, ...scenario.varies, ...step.varies };
    const inStep = new Set<string>();
    const found = comparison.mismatches(varies, flatten(ours), flatten(theirs));
    const undeclared = unexplained(unexplained(found, step, inStep), scenario, inScenario);
    const lines = unexplained(undeclared, EVERYWHERE, inStep).map(
      (at) => `${at.path.join('.')}: Keyturn has ${show(at.ours)}, OpenBao ${show(at.theirs)}`,
    );
    if (ours.status === 500 && theirs.status !== 500) lines.push('a 500 is never deliberate');
    lines.push(...stale(step, inStep));
    differences.push(...inStep);
    if (lines.length === 0) return;
    const request = `${step.method} ${step.path} ${step.sent ?? ''}`.slice(0, 300).trim();
    problems.push([`step ${index + 1}: ${request}`, ...lines].join('\n    '));
  });
  if (keyturn.length !== openbao.length) {
    problems.push(`Keyturn ran ${keyturn.length} steps, and OpenBao ${openbao.length}`);
  }
  problems.push(...stale(scenario, inScenario));
  return { problems, differences: [...new Set([...differences, ...inScenario])] };
}
