/** Identity templates in a role's domains and URIs, such as `{{identity.entity.name}}.example.com`. */
import { badRequest } from '../../../sdk/errors.js';
import type { Placeholders } from '../../../sdk/placeholders.js';
import type { Role } from './role.js';

const PLACEHOLDER = /\{\{([^{}]*)\}\}/g;

export function checkTemplate(pattern: string): void {
  if (/\{\{|\}\}/.test(pattern.replace(PLACEHOLDER, ''))) {
    throw badRequest(`unbalanced templating characters in "${pattern}"`);
  }
}

/** A pattern with a value that the caller lacks allows nothing. */
function filled(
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

function hasTemplates(role: Role): boolean {
  return role.allowed_domains_template || role.allowed_uri_sans_template;
}

/** The role as it applies to one caller, or by default to one with no identity. */
export function roleFor(role: Role, identity: Placeholders = () => undefined): Role {
  if (!hasTemplates(role)) return role;
  const fill = (isTemplate: boolean, patterns: readonly string[]): readonly string[] =>
    isTemplate ? filled(patterns, identity, role.allow_globs_in_identity_templates) : patterns;
  return {
    ...role,
    allowed_domains: fill(role.allowed_domains_template, role.allowed_domains),
    allowed_uri_sans: fill(role.allowed_uri_sans_template, role.allowed_uri_sans),
    allowed_domains_template: false,
    allowed_uri_sans_template: false,
  };
}
