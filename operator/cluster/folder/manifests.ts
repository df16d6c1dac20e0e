/** From the bytes of a file to the objects in it that Keyturn has a use for. */
import type { z } from 'zod';
import {
  AnnotationError,
  parseAnnotations,
  REWRAP_VOLUMES_ANNOTATION,
  STORE_ANNOTATION,
} from '../../../common/annotations/index.js';
import { decodeText, EncodingError } from '../../../common/decode.js';
import { isJsonObject, type JsonObject, member } from '../../../common/json.js';
import { API_VERSION } from '../../../crds/definition.js';
import { DEFINITIONS, type Kind, KINDS } from '../../../crds/index.js';
import { check, describeProblem, type FieldProblem } from '../../../crds/problems.js';
import type { ObjectKey, Pod, Secret, WorkloadKind } from '../port.js';
import { type FieldPath, readDocuments } from './documents.js';
import type { Problem } from './problem.js';
import {
  metadataSchema,
  POD_TEMPLATE_PATHS,
  podTemplateSchema,
  resourceSchema,
  secretSchema,
} from './schemas.js';

export interface ResourceManifest extends ObjectKey, Pick<Pod, 'labels' | 'annotations'> {
  readonly kind: Kind;
  /** As written. */
  readonly spec: unknown;
  /** The values of the fields that cannot be changed, by their dotted paths. */
  readonly fixed: Readonly<Record<string, unknown>>;
}

export interface SecretManifest extends ObjectKey, Pick<Secret, 'data'> {
  readonly kind: 'Secret';
}

/** The labels and annotations are those of its pods. */
export interface WorkloadManifest
  extends ObjectKey, Pick<Pod, 'labels' | 'annotations' | 'serviceAccountName'> {
  readonly kind: WorkloadKind | 'Pod';
  readonly volumeMounts: readonly { name: string; mountPath: string; subPath?: string }[];
}

export type Manifest = ResourceManifest | SecretManifest | WorkloadManifest;

export interface Located<M extends Manifest = Manifest> {
  readonly manifest: M;
  readonly file: string;
  readonly lineOf: (path: FieldPath) => number;
}

export interface Reading {
  readonly objects: readonly Located[];
  readonly problems: readonly Problem[];
}

class Refusal extends Error {
  constructor(readonly problems: readonly FieldProblem[]) {
    super('the manifest is not valid');
  }
}

export function readManifests(file: string, bytes: Buffer): Reading {
  const objects: Located[] = [];
  const problems: Problem[] = [];

  function add(value: unknown, lineOf: Located['lineOf']): void {
    if (isJsonObject(value) && Array.isArray(value.items) && /List$/.test(textAt(value, 'kind'))) {
      value.items.forEach((item, index) => add(item, (path) => lineOf(['items', index, ...path])));
      return;
    }
    try {
      const manifest = interpret(value);
      if (manifest) objects.push({ manifest, file, lineOf });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      for (const problem of error.problems) {
        problems.push({ file, line: lineOf(problem.path), message: describeProblem(problem) });
      }
    }
  }

  try {
    for (const document of readDocuments(decodeText(bytes))) {
      if ('message' in document) problems.push({ file, ...document });
      else add(document.value, (path) => document.lineOf(path));
    }
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    problems.push({ file, line: error.line, message: error.message });
  }
  return { objects, problems };
}

export function isResource(manifest: Manifest): manifest is ResourceManifest {
  return Object.hasOwn(DEFINITIONS, manifest.kind);
}

/** Undefined for what is empty or none of our business. */
function interpret(value: unknown): Manifest | undefined {
  if (value === null || value === undefined) return undefined;
  if (!isJsonObject(value)) return refuse([], 'expected a manifest, with apiVersion and kind');
  // Not a Kubernetes object at all, such as a chart's values.
  if (!['apiVersion', 'kind', 'metadata', 'spec'].some((field) => field in value)) return undefined;

  const [apiVersion, kind] = [textAt(value, 'apiVersion'), textAt(value, 'kind')];
  if (apiVersion === '') return refuse(['apiVersion'], 'required');
  const ourKind = KINDS.find((known) => known === kind);
  // Another project has a kind SecretStore too, in a group of its own.
  if (/keyturn/i.test(apiVersion) || (ourKind && isMisspelt(ourKind, apiVersion, value))) {
    if (apiVersion !== API_VERSION) return refuse(['apiVersion'], `expected ${API_VERSION}`);
    if (!ourKind) return refuse(['kind'], `expected one of ${KINDS.join(', ')}`);
    return resourceFrom(ourKind, value);
  }
  if (kind === '' && 'metadata' in value) return refuse(['kind'], 'required');
  if (!/^(apps\/|batch\/)?v1$/.test(apiVersion)) return undefined;
  if (kind === 'Secret') return secretFrom(value);
  const templatePath = member(POD_TEMPLATE_PATHS, kind);
  return templatePath && workloadFrom(kind as WorkloadManifest['kind'], value, templatePath);
}

/** One of ours that was taken for another project's would count as deleted, and might lose its data. */
function isMisspelt(kind: Kind, apiVersion: string, { spec = {} }: JsonObject): boolean {
  if (!apiVersion.includes('.')) return true;
  const isOurVersion = apiVersion.split('/')[1] === API_VERSION.split('/')[1];
  return isOurVersion && DEFINITIONS[kind].spec.safeParse(spec).success;
}

function resourceFrom(kind: Kind, value: object): ResourceManifest {
  const { spec: schema, immutable } = DEFINITIONS[kind];
  const spec = valueAt(value, ['spec']);
  const outer = check(resourceSchema, { ...value, spec: undefined });
  const inner = check(schema, spec, ['spec']);
  if (outer.problems ?? inner.problems) {
    throw new Refusal([...(outer.problems ?? []), ...(inner.problems ?? [])]);
  }
  const fixed = immutable.map((field) => [field, valueAt(inner.value, field.split('.'))] as const);
  const metadata = parse(metadataSchema, value, ['metadata']);
  return { kind, ...metadata, spec, fixed: Object.fromEntries(fixed) };
}

function secretFrom(value: unknown): SecretManifest {
  const { metadata, data, stringData } = parse(secretSchema, value, []);
  const bytes = (texts: Record<string, string>, encoding: BufferEncoding): Secret['data'] =>
    Object.fromEntries(Object.entries(texts).map(([k, text]) => [k, Buffer.from(text, encoding)]));
  const { namespace, name } = metadata;
  const all = { ...bytes(data, 'base64'), ...bytes(stringData, 'utf8') };
  return { kind: 'Secret', namespace, name, data: all };
}

function workloadFrom(
  kind: WorkloadManifest['kind'],
  value: unknown,
  at: readonly string[],
): WorkloadManifest {
  const own = parse(metadataSchema, value, ['metadata']);
  const { metadata, spec } = parse(podTemplateSchema, value, at);
  if (Object.hasOwn(own.annotations, STORE_ANNOTATION) && !metadata.annotations[STORE_ANNOTATION]) {
    const cause = `has no effect here; it belongs under ${at.join('.')}.metadata.annotations`;
    if (at.length > 0) refuse(['metadata', 'annotations', STORE_ANNOTATION], cause);
  }
  const volumeMounts = [...spec.initContainers, ...spec.containers].flatMap((c) => c.volumeMounts);
  try {
    for (const volume of parseAnnotations(metadata.annotations)?.rewrapVolumes ?? []) {
      if (volumeMounts.some(({ name }) => name === volume)) continue;
      throw new AnnotationError(REWRAP_VOLUMES_ANNOTATION, `no container mounts "${volume}"`);
    }
  } catch (error) {
    if (!(error instanceof AnnotationError)) throw error;
    refuse([...at, 'metadata', 'annotations', error.annotation], error.problem);
  }
  return {
    kind,
    namespace: own.namespace,
    name: own.name,
    ...metadata,
    serviceAccountName: spec.serviceAccountName ?? spec.serviceAccount ?? 'default',
    volumeMounts,
  };
}

function parse<S extends z.ZodType>(schema: S, root: unknown, at: readonly string[]): z.output<S> {
  const { value, problems } = check(schema, valueAt(root, at), at);
  if (problems) throw new Refusal(problems);
  return value;
}

function refuse(path: FieldPath, cause: string): never {
  throw new Refusal([{ path, cause }]);
}

function valueAt(root: unknown, path: readonly string[]): unknown {
  return path.reduce(
    (value, step) => (isJsonObject(value) ? member(value, step) : undefined),
    root,
  );
}

function textAt(root: unknown, field: string): string {
  const value = valueAt(root, [field]);
  return typeof value === 'string' ? value : '';
}
