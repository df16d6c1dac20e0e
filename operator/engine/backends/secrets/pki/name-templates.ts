/** Identity templates in a role's domains and URIs, such as `{{identity.entity.name}}.example.com`. */
import { badRequest } from '../../../sdk/errors.js';
import type { Placeholders } from '../../../sdk/placeholders.js';

const PLACEHOLDER = /\{\{([^{}]*)\}\}/g;

export function checkTemplate(pattern: string): void {
  if (/\{\{|\}\}/.test(pattern.replace(PLACEHOLDER, ''))) {
    throw badRequest(`unbalanced templating characters in "${pattern}"`);
  }
}

/** A pattern with a value that the caller lacks allows nothing. */
export function fillTemplates(
  patterns: readonly string[],
  identity: Placeholders,
  allowsGlobs: boolean,
): string[] {
  const valueOf = (name = ''): string => identity(name.trim()) ?? '';
  // Otherwise a user who is called `*` would get everyone's names.
  const isUsable = (value: string): boolean =>
    value !== '' && (allowsGlobs || !value.includes('*'));
  return patterns
    .filter((pattern) =>
      [...pattern.matchAll(PLACEHOLDER)].every(([, name]) => isUsable(valueOf(name))),
    )
    .map((pattern) => pattern.replace(PLACEHOLDER, (_all, name: string) => valueOf(name)));
}
