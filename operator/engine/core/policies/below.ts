/** A policy of a namespace below the token's, which the token has through a group there. */
import type { Pattern } from '../../sdk/path-pattern.js';
import type { Placeholders } from '../../sdk/placeholders.js';
import type { Policy, Rule } from './parse.js';

function moved(pattern: Pattern, folder: string): Pattern {
  return {
    ...pattern,
    text: folder + pattern.text,
    head: folder + pattern.head,
    segments: [...folder.split('/').slice(0, -1), ...pattern.segments],
  };
}

/** The latest move of each policy. Nearly all tokens that have one have it from the same place. */
const latest = new WeakMap<Policy, { folder: string; rules: Omit<Policy, 'templated'> }>();

function plainRules(policy: Policy, folder: string): Omit<Policy, 'templated'> {
  const known = latest.get(policy);
  if (known?.folder === folder) return known.rules;
  const move = ({ pattern, grant }: Rule): Rule => ({ pattern: moved(pattern, folder), grant });
  const rules = {
    exact: new Map(Array.from(policy.exact, ([path, rule]) => [folder + path, move(rule)])),
    wildcards: policy.wildcards.map(move),
  };
  latest.set(policy, { folder, rules });
  return rules;
}

/** As if each of its paths started with `folder`. Its templates take their own namespace's values. */
export function policyBelow(policy: Policy, folder: string, placeholders: Placeholders): Policy {
  const templated = policy.templated.map(({ template, grant }) => ({
    grant,
    template: {
      head: folder + template.head,
      resolve(): Pattern | undefined {
        const pattern = template.resolve(placeholders);
        return pattern && moved(pattern, folder);
      },
    },
  }));
  return { ...plainRules(policy, folder), templated };
}
