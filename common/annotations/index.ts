/** A pod's `keyturn.dev/*` annotations. The webhook, `keyturn dev` and the sidecar all read them. */
import { UsageError } from '../errors.js';
import { member } from '../json.js';
import { AGENT_PREFIX, AGENT_STATUS, type AgentSettings } from './agent.js';
import { asksForAgent, parseAgent } from './agent.js';
import { parseCertificate } from './certificate.js';
import { AnnotationError, type Annotations, clash, type Format } from './files.js';
import { FORMATS, HOOK_RULE, hookOf, MODE_RULE, modeOf } from './files.js';
import type { PodFile, SecretFile } from './files.js';

export { AnnotationError, type Annotations };

export const ANNOTATION_PREFIX = 'keyturn.dev/';
export const STORE_ANNOTATION = `${ANNOTATION_PREFIX}store`;
export const REWRAP_VOLUMES_ANNOTATION = `${ANNOTATION_PREFIX}rewrap-volumes`;
const RESTART_PREFIX = `${ANNOTATION_PREFIX}restarted-`;
/** A RotationPolicy sets this on a pod template to roll the pods. */
export const RESTART_ANNOTATION = `${RESTART_PREFIX}at`;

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

export interface PodSettings {
  readonly store: string;
  /** Every file to render. */
  readonly secrets: readonly PodFile[];
  readonly rewrapVolumes: readonly string[];
  /** Present for a pod that asks for Vault Agent. */
  readonly agent?: AgentSettings;
}

const POD_WIDE = /^keyturn\.dev\/(store|rewrap-volumes|mode|notify)$/;
const PER_FILE = /^keyturn\.dev\/(secret|format|template|certificate|names|ttl|mode|notify)-(.*)$/s;
/** Linux starts no program with a variable above 128 KiB. */
const LONGEST_ENCODING = 120 * 1024;
/** Each file is compared with every other, in the process that also serves the API. */
const MOST_ANNOTATIONS = 500;
const FILE_NAME = /^(?!\.\.)[\w.-]*[a-z\d]$/i;
const RESOURCE_NAME = /^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/;
const STORE_RULE = "expected a SecretStore's name, such as main";
const VOLUME_NAME = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;
const EXTENSIONS: Readonly<Record<string, Format>> = {
  yaml: 'yaml',
  yml: 'yaml',
  env: 'env',
  properties: 'properties',
};

/**
 * Undefined for a pod that did not opt in. Vault Agent's annotations count only with `agentStore`,
 * which is the store of such a pod unless it names one. Throws an AnnotationError.
 */
export function parseAnnotations(
  annotations: Annotations = {},
  agentStore?: string,
): PodSettings | undefined {
  const excess = namesForSidecar(annotations, agentStore)[MOST_ANNOTATIONS];
  if (excess !== undefined) {
    throw new AnnotationError(excess, `the sidecar takes at most ${MOST_ANNOTATIONS} annotations`);
  }
  const agent = isAgentPod(annotations, agentStore) ? parseAgent(annotations) : undefined;
  const names = settingNames(annotations);
  for (const name of names) checkName(name, annotations);

  const store = annotations[STORE_ANNOTATION] ?? (agent && agentStore);
  if (store === undefined) {
    if (names[0] === undefined) return undefined;
    throw new AnnotationError(names[0], `needs ${STORE_ANNOTATION}, which names the SecretStore`);
  }
  if (!RESOURCE_NAME.test(store)) throw new AnnotationError(STORE_ANNOTATION, STORE_RULE);

  const mode = optional(annotations, 'mode', modeOf, MODE_RULE);
  const notify = optional(annotations, 'notify', hookOf, HOOK_RULE);
  const own = [...new Set(names.flatMap((name) => PER_FILE.exec(name)?.[2] ?? []))].sort();
  const secrets = [...own.map((file) => parseFile(file, annotations)), ...(agent?.files ?? [])].map(
    (file) => ({ ...file, mode: file.mode ?? mode, notify: file.notify ?? notify }),
  );
  checkDistinct(secrets);
  const rewrapVolumes = parseVolumes(annotations[REWRAP_VOLUMES_ANNOTATION]);
  return { store, secrets, rewrapVolumes, agent };
}

/** For the flag that gives `agentStore`. */
export function parseStoreName(text: string): string {
  if (!RESOURCE_NAME.test(text)) throw new UsageError(STORE_RULE);
  return text;
}

/** The value of `KEYTURN_ANNOTATIONS`. It holds no `$`, which the kubelet would expand. */
export function encodeAnnotations(annotations: Annotations, agentStore?: string): string {
  const names = namesForSidecar(annotations, agentStore);
  const encoded = JSON.stringify({
    ...(isAgentPod(annotations, agentStore) && { [STORE_ANNOTATION]: agentStore }),
    ...Object.fromEntries(names.map((name) => [name, annotations[name]])),
  }).replaceAll('$', '\\u0024');
  if (Buffer.byteLength(encoded) <= LONGEST_ENCODING) return encoded;
  const size = (name: string): number => annotations[name]?.length ?? 0;
  const longest = names.reduce((a, b) => (size(b) > size(a) ? b : a));
  throw new AnnotationError(longest, "together, the sidecar's annotations can be at most 120 KiB");
}

function isAgentPod(annotations: Annotations, agentStore: string | undefined): boolean {
  return agentStore !== undefined && asksForAgent(annotations);
}

function namesForSidecar(annotations: Annotations, agentStore: string | undefined): string[] {
  const agents = Object.keys(isAgentPod(annotations, agentStore) ? annotations : {}).filter(
    (name) => name.startsWith(AGENT_PREFIX) && name !== AGENT_STATUS,
  );
  return [...settingNames(annotations), ...agents.sort()];
}

function settingNames(annotations: Annotations): string[] {
  return Object.keys(annotations)
    .filter((name) => name.startsWith(ANNOTATION_PREFIX))
    .filter((name) => !name.startsWith(RESTART_PREFIX) && !READ_ELSEWHERE.includes(name))
    .sort();
}

function checkName(name: string, annotations: Annotations): void {
  const refuse = (problem: string): never => {
    throw new AnnotationError(name, problem);
  };
  if (typeof annotations[name] !== 'string') refuse('expected text; put the value in quotes');
  if (POD_WIDE.test(name)) return;
  const [, kind, file = ''] = PER_FILE.exec(name) ?? [];
  if (kind === undefined) {
    refuse(
      'unknown; expected store, rewrap-volumes, mode, notify, or one of secret, format, template, ' +
        'certificate, names, ttl, mode and notify followed by -<file>',
    );
  }
  if (!FILE_NAME.test(file)) {
    refuse('a file name has letters, digits, ".", "-" and "_", and ends in a letter or digit');
  }
  const secret = `${ANNOTATION_PREFIX}secret-${file}`;
  const certificate = `${ANNOTATION_PREFIX}certificate-${file}`;
  if (Object.hasOwn(annotations, certificate)) return;
  if (kind === 'names' || kind === 'ttl') refuse(`needs ${certificate}, which names the role`);
  if (Object.hasOwn(annotations, `${ANNOTATION_PREFIX}template-${file}`)) {
    if (kind === 'format') refuse('this file has a template, which decides its format');
  } else if (!Object.hasOwn(annotations, secret)) {
    refuse(`needs ${secret}, which names the secret`);
  }
}

function optional<T>(
  annotations: Annotations,
  setting: string,
  parse: (text: string) => T | undefined,
  rule: string,
): T | undefined {
  const text = annotations[ANNOTATION_PREFIX + setting];
  const value = text === undefined ? undefined : parse(text);
  if (text === undefined || value !== undefined) return value;
  throw new AnnotationError(ANNOTATION_PREFIX + setting, rule);
}

function parseFile(file: string, annotations: Annotations): PodFile {
  return {
    ...parseContents(file, annotations),
    mode: optional(annotations, `mode-${file}`, modeOf, MODE_RULE),
    notify: optional(annotations, `notify-${file}`, hookOf, HOOK_RULE),
  };
}

/** As in Vault Agent, a template takes the place of a secret of the same name. */
function parseContents(file: string, annotations: Annotations): PodFile {
  if (Object.hasOwn(annotations, `${ANNOTATION_PREFIX}certificate-${file}`)) {
    return parseCertificate(file, annotations);
  }
  const annotation = `${ANNOTATION_PREFIX}template-${file}`;
  const template = annotations[annotation];
  return template === undefined ? parseSecret(file, annotations) : { file, annotation, template };
}

/** Only Vault Agent's annotations can give two files one name, and its files come last. */
function checkDistinct(files: readonly PodFile[]): void {
  for (const [at, later] of files.entries()) {
    if (!files.slice(0, at).some(({ file }) => clash(file, later.file))) continue;
    const name = 'annotation' in later ? later.annotation : `${AGENT_PREFIX}agent-inject-token`;
    throw new AnnotationError(name, `another annotation also writes ${later.file}`);
  }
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
