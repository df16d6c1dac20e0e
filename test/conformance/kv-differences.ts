import type { CallOptions } from './harness/scenario.js';

/** For a read of a secret's metadata, or of a mount's config. */
export const METADATA = {
  differs: { 'kv-metadata-cas': ['data.metadata_cas_required', 'data.current_metadata_version'] },
} satisfies CallOptions;
