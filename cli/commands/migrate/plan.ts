/** Decides which mount goes where, before anything is written. */
import { UsageError } from '../../../common/errors.js';
import { member } from '../../../common/json.js';
import type { MountPair } from './task.js';

export interface MountInfo {
  readonly type: string;
  readonly description?: string;
  readonly options?: { readonly version?: string } | null;
}

/** By path, which ends in a slash. */
export type Mounts = Readonly<Record<string, MountInfo>>;

export interface Selection {
  /** Each is `FROM` or `FROM=TO`. */
  readonly kv: readonly string[];
  readonly transit: readonly string[];
  readonly policies?: boolean;
}

export interface Move extends MountPair {
  readonly mount: MountInfo;
  /** What the target has at `to`. */
  readonly present: MountInfo | undefined;
  /** Why it cannot be copied. */
  readonly obstacle: string | undefined;
}

const BUILT_IN = /^(ns_)?(system|cubbyhole|identity|token)$/;

export function isEverything({ kv, transit, policies }: Selection): boolean {
  return kv.length === 0 && transit.length === 0 && !policies;
}

export function usersOwn(mounts: Mounts): [path: string, mount: MountInfo][] {
  return Object.entries(mounts).filter(([, { type }]) => !BUILT_IN.test(type));
}

/** `generic` is the old name of KV. */
export function typeOf({ type }: MountInfo): string {
  return type === 'generic' ? 'kv' : type;
}

export function isVersioned({ options }: MountInfo): boolean {
  return options?.version === '2';
}

export function planMoves(selection: Selection, source: Mounts, target: Mounts): Move[] {
  const chosen = isEverything(selection)
    ? usersOwn(source).map(([path, mount]) => ({ from: path, to: path, mount }))
    : (['kv', 'transit'] as const).flatMap((type) =>
        selection[type].map((text) => parseChoice(type, text, source)),
      );
  return chosen.map((move, index) => {
    const { mount, to } = move;
    if (chosen.findIndex((other) => other.to === to) < index) {
      throw new UsageError(`two mounts cannot go to ${to} in one run`);
    }
    const present = member(target, to);
    return { ...move, present, obstacle: obstacleTo(mount, to, present) };
  });
}

function parseChoice(type: string, text: string, source: Mounts): MountPair & { mount: MountInfo } {
  const paths = text.split('=').map((path) => `${path.replace(/^\/+|\/+$/g, '')}/`);
  const [from = '', to = from] = paths;
  if (paths.length > 2 || paths.includes('/')) {
    throw new UsageError(`--${type}: expected FROM or FROM=TO, and got "${text}"`);
  }
  const mount = member(source, from);
  if (mount && typeOf(mount) === type) return { from, to, mount };
  throw new UsageError(`--${type}: the source has no ${type} mount at ${from}`);
}

function obstacleTo(mount: MountInfo, to: string, present?: MountInfo): string | undefined {
  const type = typeOf(mount);
  if (type !== 'kv' && type !== 'transit') return `a mount of type ${type} is not copied`;
  if (!present) return undefined;
  if (typeOf(present) !== type) return `the target has a mount of type ${present.type} at ${to}`;
  if (isVersioned(mount) && !isVersioned(present)) {
    return `the target's ${to} is KV version 1, which cannot hold versions`;
  }
  return undefined;
}
