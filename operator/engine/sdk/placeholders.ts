/** Paths such as `secret/{{identity.entity.name}}/*`. */
import { member } from '../../../common/json.js';
import { type Pattern, patternOf } from './path-pattern.js';

/** Gives the value of a name such as `identity.entity.id`, if it has one. */
export type Placeholders = (name: string) => string | undefined;

/**
 * What a login said of its alias, by the names that templates use. It serves a token that has no
 * entity: an orphan, or one of a release before entities. Only a login sets it, never a caller.
 */
export type Identity = Readonly<Record<string, string>>;

export function placeholdersIn(identity: Identity = {}): Placeholders {
  return (name) => member(identity, name);
}

export interface Template {
  /** Starts every path that it can match. */
  readonly head: string;
  /** Undefined when one of the values is missing. */
  readonly resolve: (placeholders: Placeholders) => Pattern | undefined;
}

const PLACEHOLDER = /\{\{([^{}]*)\}\}/g;
/** Marks where a value goes while the path is split, since a metadata key may hold a slash. */
const SLOT = '\0';
/** Requests for these are judged in lower case. */
const CASELESS = /^identity\/(entity|group)\/name\//;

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
  const isCaseless = CASELESS.test(path);
  return {
    head: patternOf(`${slotted.slice(0, slotted.indexOf(SLOT))}x`).head.slice(0, -1),
    resolve(placeholders) {
      const given = names.map((name) => placeholders(name) ?? '');
      const values = isCaseless ? given.map((value) => value.toLowerCase()) : given;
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
