/** Paths such as `secret/{{identity.entity.name}}/*`. */
import { member } from '../../../common/json.js';
import { type Pattern, patternOf } from './pattern.js';

/**
 * Who a token stands for, by the names that templates use: `identity.entity.aliases.<mount
 * accessor>.name` and the like. Only a login sets it, never a caller.
 */
export type Identity = Readonly<Record<string, string>>;

export interface Template {
  /** Starts every path that it can match. */
  readonly head: string;
  /** Undefined when the identity lacks one of the values. */
  readonly resolve: (identity: Identity) => Pattern | undefined;
}

const PLACEHOLDER = /\{\{([^{}]*)\}\}/g;
/** Marks where a value goes while the path is split, since a metadata key may hold a slash. */
const SLOT = '\0';

/** Undefined for a path with no placeholder. */
export function templateOf(path: string): Template | undefined {
  const names: string[] = [];
  const slotted = path.replace(PLACEHOLDER, (_all, name: string) => {
    names.push(name.trim());
    return SLOT;
  });
  if (path.includes(SLOT)) throw new Error('a path cannot hold a zero byte');
  if (/\{\{|\}\}/.test(slotted)) throw new Error('unbalanced templating characters');
  if (names.length === 0) return undefined;
  return {
    head: patternOf(`${slotted.slice(0, slotted.indexOf(SLOT))}x`).head.slice(0, -1),
    resolve(identity) {
      const values = names.map((name) => member(identity, name) ?? '');
      // An empty value or a slash would reach into the folders of others.
      if (values.some((value) => value === '' || value.includes('/'))) return undefined;
      return patternOf(slotted, (segment) => segment.replaceAll(SLOT, () => values.shift() ?? ''));
    },
  };
}

export function aliasIdentity(
  mountAccessor: string,
  alias: { readonly name: string; readonly metadata: Readonly<Record<string, string>> },
): Identity {
  const prefix = `identity.entity.aliases.${mountAccessor}`;
  return Object.fromEntries([
    [`${prefix}.name`, alias.name] as const,
    ...Object.entries(alias.metadata).map(
      ([key, value]) => [`${prefix}.metadata.${key}`, value] as const,
    ),
  ]);
}
