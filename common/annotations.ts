/** A pod's `keyturn.dev/*` annotations. The webhook, `keyturn dev` and the sidecar all read them. */
import { UsageError } from './errors.js';
import { member } from './json.js';

export const ANNOTATION_PREFIX = 'keyturn.dev/';
export const STORE_ANNOTATION = `${ANNOTATION_PREFIX}store`;
export const REWRAP_VOLUMES_ANNOTATION = `${ANNOTATION_PREFIX}rewrap-volumes`;
/** A RotationPolicy sets this on a pod template to roll the pods. */
export const RESTART_ANNOTATION = `${ANNOTATION_PREFIX}restarted-at`;

/** How the sidecar is injected. Only the webhook reads these. */
export const INJECTION_ANNOTATIONS = {
  cpuRequest: `${ANNOTATION_PREFIX}cpu-request`,
  cpuLimit: `${ANNOTATION_PREFIX}cpu-limit`,
  memoryRequest: `${ANNOTATION_PREFIX}memory-request`,
  memoryLimit: `${ANNOTATION_PREFIX}memory-limit`,
  proxyPort: `${ANNOTATION_PREFIX}proxy-port`,
  probePort: `${ANNOTATION_PREFIX}probe-port`,
  /** Set by the webhook. The sidecar sees it as a file. */
  engineCa: `${ANNOTATION_PREFIX}engine-ca`,
} as const;

/** Annotations that are valid on a pod, and that the sidecar does not read. */
const READ_ELSEWHERE: readonly string[] = Object.values(INJECTION_ANNOTATIONS);

export const FORMATS = ['json', 'yaml', 'env', 'properties', 'files'] as const;
export type Format = (typeof FORMATS)[number];

export type Annotations = Readonly<Record<string, string>>;

/** A whole secret in a format, or the bare value of one of its keys. */
export type SecretFile = { readonly file: string; readonly path: string } & (
  { readonly format: Format } | { readonly key: string }
);

export interface PodSettings {
  readonly store: string;
  readonly secrets: readonly SecretFile[];
  readonly rewrapVolumes: readonly string[];
}

export class AnnotationError extends UsageError {
  constructor(
    readonly annotation: string,
    readonly problem: string,
  ) {
    super(`annotation ${annotation}: ${problem}`);
  }
}

const PER_FILE = /^keyturn\.dev\/(secret|format|template)-(.*)$/s;
const FILE_NAME = /^(?!\.\.)[\w.-]*[a-z\d]$/i;
const RESOURCE_NAME = /^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/;
const VOLUME_NAME = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;
const EXTENSIONS: Readonly<Record<string, Format>> = {
  yaml: 'yaml',
  yml: 'yaml',
  env: 'env',
  properties: 'properties',
};

/** Undefined for a pod that did not opt in. Throws an AnnotationError. */
export function parseAnnotations(annotations: Annotations = {}): PodSettings | undefined {
  const names = settingNames(annotations);
  const [first] = names;
  if (first === undefined) return undefined;
  for (const name of names) checkName(name, annotations);

  const store = annotations[STORE_ANNOTATION];
  if (store === undefined) {
    throw new AnnotationError(first, `needs ${STORE_ANNOTATION}, which names the SecretStore`);
  }
  if (!RESOURCE_NAME.test(store)) {
    throw new AnnotationError(STORE_ANNOTATION, "expected a SecretStore's name, such as main");
  }
  const secrets = names.flatMap((name) => {
    const [, kind, file = ''] = PER_FILE.exec(name) ?? [];
    return kind === 'secret' ? [parseSecret(file, annotations)] : [];
  });
  return { store, secrets, rewrapVolumes: parseVolumes(annotations[REWRAP_VOLUMES_ANNOTATION]) };
}

/** The value of `KEYTURN_ANNOTATIONS`. It holds no `$`, which the kubelet would expand. */
export function encodeAnnotations(annotations: Annotations): string {
  const settings = settingNames(annotations).map((name) => [name, annotations[name]]);
  return JSON.stringify(Object.fromEntries(settings)).replaceAll('$', '\\u0024');
}

function settingNames(annotations: Annotations): string[] {
  return Object.keys(annotations)
    .filter((name) => name.startsWith(ANNOTATION_PREFIX))
    .filter((name) => name !== RESTART_ANNOTATION && !READ_ELSEWHERE.includes(name))
    .sort();
}

function checkName(name: string, annotations: Annotations): void {
  const refuse = (problem: string): never => {
    throw new AnnotationError(name, problem);
  };
  if (typeof annotations[name] !== 'string') refuse('expected text; put the value in quotes');
  if (name === STORE_ANNOTATION || name === REWRAP_VOLUMES_ANNOTATION) return;
  const [, kind, file = ''] = PER_FILE.exec(name) ?? [];
  if (kind === undefined) {
    refuse('unknown; expected store, secret-<file>, format-<file> or rewrap-volumes');
  }
  if (kind === 'template') refuse('templates are not supported; use secret-<file> with a format');
  if (!FILE_NAME.test(file)) {
    refuse('a file name has letters, digits, ".", "-" and "_", and ends in a letter or digit');
  }
  const secret = `${ANNOTATION_PREFIX}secret-${file}`;
  if (!Object.hasOwn(annotations, secret)) refuse(`needs ${secret}, which names the secret`);
}

function parseSecret(file: string, annotations: Annotations): SecretFile {
  const name = `${ANNOTATION_PREFIX}secret-${file}`;
  const [, path = '', key] = /^([^#]*)(?:#(.*))?$/s.exec(annotations[name]?.trim() ?? '') ?? [];
  if (key === '' || path.split('/').some((segment) => /^\.{0,2}$|\p{Cc}/u.test(segment))) {
    throw new AnnotationError(name, 'expected a path such as db/main, or db/main#password');
  }

  const formatName = `${ANNOTATION_PREFIX}format-${file}`;
  const asked = annotations[formatName];
  if (key !== undefined) {
    if (asked === undefined) return { file, path, key };
    throw new AnnotationError(formatName, `${name} names one key, whose bare value has no format`);
  }
  if (asked === undefined) {
    const extension = /\.([^.]+)$/.exec(file)?.[1]?.toLowerCase() ?? '';
    return { file, path, format: member(EXTENSIONS, extension) ?? 'json' };
  }
  const format = FORMATS.find((known) => known === asked);
  if (!format) throw new AnnotationError(formatName, `expected one of ${FORMATS.join(', ')}`);
  return { file, path, format };
}

function parseVolumes(text: string | undefined): string[] {
  const names = text?.split(',').map((name) => name.trim()) ?? [];
  if (names.every((name) => VOLUME_NAME.test(name))) return [...new Set(names)];
  throw new AnnotationError(REWRAP_VOLUMES_ANNOTATION, 'expected volume names, such as data,spool');
}
