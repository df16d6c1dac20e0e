/** What an injected pod looks like from inside. The webhook and the sidecar must agree. */
import { posix } from 'node:path';

export const SECRETS_DIR = '/keyturn/secrets';
/** The sidecar sees the app's volumes that hold template files below this. */
export const TEMPLATES_DIR = '/keyturn/templates';
export const PROXY_ADDRESS = '127.0.0.1:8200';

/** Answers 200 once the sidecar has logged in and rendered every file, and from then on. */
export const STARTUP_PROBE_PATH = '/ready';
export const LIVENESS_PROBE_PATH = '/live';
export const METRICS_PATH = '/metrics';

/** One mount of a rewrap volume in one of the app's containers. */
export interface RewrapMount {
  /** Where the app sees it. A file target's paths are written from this point of view. */
  readonly mountPath: string;
  /** Where the sidecar sees the same folder. */
  readonly dir: string;
  /** Where the app has other volumes mounted inside this one. The sidecar cannot see those. */
  readonly nested?: readonly string[];
}

/** The `nested` of a mount at `mountPath`, given the mounts of volumes that the sidecar lacks. */
export function nestedIn(
  mountPath: string,
  others: readonly { readonly mountPath: string }[],
): string[] | undefined {
  const prefix = posix.join('/', mountPath, '/');
  const paths = others.map((other) => posix.resolve('/', other.mountPath));
  const nested = [...new Set(paths)].filter((path) => path.startsWith(prefix));
  return nested.length > 0 ? nested : undefined;
}
