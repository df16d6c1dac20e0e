/** Signs that data is unreadable now, and what to tell the person who must act. */
import { type KeyUsage, recentRefusals } from '../../../common/rotation/key-usage.js';
import type { Resource } from '../../../crds/index.js';
import { RETIRED_VERSION_NEEDED } from '../../../crds/rotation-policy.js';
import type { Alarm } from '../runtime/types.js';

/** Only one policy acts on a key, so a policy that replaces another takes over its report. */
export const WITNESS = 'RotationPolicy';

export function refusalAlarm(
  policy: Resource<'RotationPolicy'>,
  key: Resource<'TransitKey'>,
  usage: KeyUsage,
): Alarm | undefined {
  const [refusal] = recentRefusals(usage);
  if (!refusal) return undefined;
  const { version, caller, time } = refusal;
  const { namespace, name } = policy.metadata;
  const patch = (resource: string, field: string): string =>
    `kubectl -n ${namespace} patch ${resource} --type merge -p '{"spec":{"${field}":${version}}}'`;
  const commands = [patch(`ktrotation/${name}`, 'keepFromVersion')];
  if ((key.spec.minDecryptionVersion ?? 0) > version) {
    commands.push(patch(`ktkey/${key.metadata.name}`, 'minDecryptionVersion'));
  }
  const remedy =
    version < usage.min_available_version
      ? 'That version has since been trimmed, so only a backup can bring it back.'
      : `To bring it back, run: ${commands.join(' && ')}`;
  return {
    type: RETIRED_VERSION_NEEDED,
    reason: 'CallRefused',
    message: `At ${time}, ${caller} needed version ${version}, which is retired. ${remedy}`,
  };
}

/** For ciphertexts of a version that the key has not reached. */
export function newerDataProblem(
  version: number,
  { latest_version: latest, restore }: KeyUsage,
): { reason: string; message: string } {
  const finding = `A target holds ciphertexts of version ${version}, and the key has only ${latest}.`;
  const remedy =
    "If they are another key's, let the pod rewrap with that key. To go on without them, remove " +
    "them, or set the target's ignoreUnreadable: true.";
  return restore
    ? {
        reason: 'DataLost',
        message:
          `${finding} The restore of ${restore.time} has lost that version, so the key does not ` +
          `rotate. Restore a later backup. ${remedy}`,
      }
    : {
        reason: 'UnknownVersion',
        message: `${finding} If storage was rolled back, restore a later backup. ${remedy}`,
      };
}
