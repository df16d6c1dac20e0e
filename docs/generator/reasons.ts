/** What each reason means. conditions.ts holds these tables to the reasons in the source. */

type Descriptions = Readonly<Record<string, string>>;

/** Of the conditions Ready and Stalled. */
export const READY_REASONS: Descriptions = {
  Reconciled: 'The resource is Ready.',
  StoreNotFound: '`storeRef` names no SecretStore in this namespace.',
  StoreNotReady:
    'The store has not been made yet, has lost its data, or does not own its namespace.',
  SourceNotFound: 'The Secret or the key that a `secretKeyRef` names is missing.',
  VersionNotFound: "A minimum version is above the key's latest version.",
  TargetNotFound: '`targetRef` names no resource in this namespace.',
  TargetNotReady: 'The resource that `targetRef` names is not Ready.',
  NoIssuer:
    'The store has `spec.pki` without `root`, and nobody has set up an issuer in `pki/` yet.',
  EngineError: 'A call to the engine failed. It is tried again at least once a minute.',
  Error: 'Something else failed, such as a call to Kubernetes. It is tried again in the same way.',
  InvalidSpec: 'A field is wrong in a way that the API server cannot check.',
  InvalidPolicy:
    "The engine refused a grant's `policy`. That grant's ServiceAccounts have no access until you " +
    'correct it. The other grants hold.',
  InvalidRoot: 'The engine refused `spec.pki.root`.',
  InvalidRole: 'The engine refused a role in `spec.pki.roles`, and the role has been deleted.',
  IssuerExpired: "The store's default issuer has expired. Replace it through the API.",
  IssuerLost:
    "The store's issuers are gone from the engine. Keyturn makes no new root in their place. The " +
    "store's keys and secrets are not held up.",
  NamespaceNotOwned:
    "The engine namespace of this name is an administrator's. Nothing in it is used or changed " +
    'until they [hand it over](resources.md#ownership).',
  StoreMismatch: 'The engine has this store with another KV version, or another kind of mount.',
  KeyMismatch: 'The engine has this key with settings that cannot be changed.',
  PathConflict: 'Another KvSecret manages this path.',
  CannotDecrypt:
    'An `encrypted` value is damaged, or was made for another namespace or installation.',
  NotText: 'A value is not UTF-8 text. Encode it, in base64 for example.',
  SecretNotOwned: '`syncTo` names a Secret that this KvSecret did not make.',
  ConflictingPolicy: 'An older RotationPolicy has the same target, so this one does nothing.',
  NothingToRotate: 'The KvSecret that `targetRef` names has no `generate` key.',
  NewerFormat: 'A later release of Keyturn has run this policy. Upgrade.',
  UnknownVersion:
    'A target holds ciphertexts of a version that the key has not reached. They are junk or ' +
    "another key's, or storage was rolled back. The policy is Stalled.",
  DataLost: 'The engine [lacks data](resources.md#lost-data) that this resource once had.',
};

/** Of the condition RetiredVersionNeeded. */
export const ALARM_REASONS: Descriptions = {
  CallRefused:
    'Within the last day, a call was refused because its version is retired. The message names the ' +
    'caller, the version, and the command that [brings it back](../guides/bring-back-a-retired-version.md).',
};

/** Of Kubernetes Events that are about no condition. */
export const EVENT_REASONS: Descriptions = {
  Created: "A TransitKey's key was made.",
  Written: 'A new version of a secret was written, to match its KvSecret.',
  Undeleted: 'Somebody deleted the secret of a KvSecret, and the operator undeleted it.',
  Rotated: 'A RotationPolicy made a new version of its target.',
  Retired: 'A RotationPolicy retired old versions of its key.',
  Unretired: '`spec.keepFromVersion` made retired versions decrypt again.',
  RetirementUndone: 'A restore made retired versions decrypt again.',
  FutureTime:
    'A RotationPolicy had stored [a time in the future](clocks.md#times-in-the-future), and counts from now instead.',
  Restarted: 'A workload in `spec.restart` was rolled.',
  WorkloadNotFound: 'A workload in `spec.restart` does not exist.',
};
