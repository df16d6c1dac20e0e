/** Records as the API shows them. */
import { formatDuration } from '../../../../../common/duration.js';
import type { JsonObject } from '../../../../../common/json.js';
import { rfc3339 } from '../../../../../common/time.js';
import { firstKept, type Secret, type Settings, type Version } from './secret.js';

export function settingsView(settings: Settings): JsonObject {
  return {
    cas_required: settings.casRequired,
    delete_version_after: formatDuration(settings.deleteVersionAfter),
    max_versions: settings.maxVersions,
  };
}

function stateView([created, deletion, destroyed, valueless]: Version): JsonObject {
  return {
    created_time: rfc3339(created),
    deletion_time: deletion === 0 ? '' : rfc3339(deletion),
    destroyed,
    ...(valueless && { value_missing: true }),
  };
}

function customMetadataView({ customMetadata }: Secret): JsonObject | null {
  return Object.keys(customMetadata).length === 0 ? null : customMetadata;
}

export function versionView(secret: Secret, number: number, version: Version): JsonObject {
  return { ...stateView(version), custom_metadata: customMetadataView(secret), version: number };
}

export function secretView(secret: Secret): JsonObject {
  const first = firstKept(secret);
  return {
    ...settingsView(secret),
    created_time: rfc3339(secret.created),
    current_version: secret.current,
    custom_metadata: customMetadataView(secret),
    oldest_version: secret.oldest,
    updated_time: rfc3339(secret.updated),
    versions: Object.fromEntries(
      secret.versions.map((version, index) => [first + index, stateView(version)]),
    ),
  };
}
