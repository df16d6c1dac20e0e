/** Finds, among several policies, the rules that decide a path. */
import { comparePriority, isExact, matches, reachesInto } from '../../sdk/path-pattern.js';
import type { Placeholders } from '../../sdk/placeholders.js';
import { type Grant, mergeGrants, NO_GRANT } from './grant.js';
import type { Policy, Rule } from './parse.js';

/** Cheap to make: policies are searched where they lie, and merged only where they tie. */
export class RuleSet {
  constructor(
    private readonly policies: readonly Policy[],
    private readonly placeholders: Placeholders,
  ) {}

  /** A list's path ends in a slash, which a rule may leave out. */
  grantOn(path: string, isList: boolean): Grant {
    const rule = this.winner(path);
    if (!isList || !path.endsWith('/') || (rule && isExact(rule.pattern))) {
      return rule?.grant ?? NO_GRANT;
    }
    const bare = this.winner(path.slice(0, -1));
    return (bare && isExact(bare.pattern) ? bare : (rule ?? bare))?.grant ?? NO_GRANT;
  }

  grantsWithin(folder: string): boolean {
    return this.policies.some((policy) =>
      [...policy.exact.values(), ...policy.wildcards, ...this.resolved(policy)].some(
        ({ pattern, grant: { capabilities } }) =>
          capabilities.size > 0 && !capabilities.has('deny') && reachesInto(pattern, folder),
      ),
    );
  }

  private winner(path: string): Rule | undefined {
    let best: Rule | undefined;
    const consider = (rule: Rule | undefined): void => {
      if (!rule) return;
      const order = best ? comparePriority(rule.pattern, best.pattern) : 1;
      if (order > 0) best = rule;
      else if (best && order === 0)
        best = { ...best, grant: mergeGrants([best.grant, rule.grant]) };
    };
    const fits = (rule: Rule): boolean => matches(rule.pattern, path);
    for (const policy of this.policies) {
      consider(policy.exact.get(path) ?? policy.wildcards.find(fits));
      if (policy.templated.length > 0) this.resolved(policy, path).filter(fits).forEach(consider);
    }
    return best;
  }

  /** With `path`, only those that have a chance of matching it. */
  private resolved(policy: Policy, path?: string): Rule[] {
    return policy.templated.flatMap(({ template, grant }) => {
      if (path?.startsWith(template.head) === false) return [];
      const pattern = template.resolve(this.placeholders);
      return pattern ? [{ pattern, grant }] : [];
    });
  }
}
