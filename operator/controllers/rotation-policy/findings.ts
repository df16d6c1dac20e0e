/**
 * Which parts of a target have ever held a ciphertext of the key. A pass over a part that never did
 * proves nothing: it looks the same whether the part is empty or misspelt.
 */
import type { Progress } from '../../../common/rotation/protocol.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { RewrapTarget } from '../../../crds/rotation-policy.js';
import { digestOf, type Findings } from './record.js';

export function updateFindings(
  target: RewrapTarget,
  known: Findings | undefined,
  progress: readonly Progress[],
): Findings {
  const traits = traitsOf(target);
  const scope = digestOf([traits.kind, target.podSelector]);
  let findings: Findings = known?.scope === scope ? known : { scope, parts: [] };
  const tallies = progress.flatMap(({ result, tally }) =>
    result ? [result.tally, tally] : [tally],
  );
  for (const { source = findings.source, foundIn = [] } of tallies) {
    const before = source === findings.source ? findings.parts : [];
    const parts = traits.parts().filter((part) => before.includes(part) || foundIn.includes(part));
    findings = { scope, source, parts };
  }
  return findings;
}

/** The declared parts that must still be seen to hold a ciphertext. */
export function emptyParts(target: RewrapTarget, { parts }: Findings): string[] {
  const declared = target.allowEmpty ? [] : traitsOf(target).parts();
  return declared.filter((part) => !parts.includes(part));
}
