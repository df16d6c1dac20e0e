/** Which pods a target selects, and whether they reach all the places that may hold its data. */
import { posix } from 'node:path';
import { REWRAP_VOLUMES_ANNOTATION, STORE_ANNOTATION } from '../../../common/annotations/index.js';
import { member } from '../../../common/json.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { LabelSelector } from '../../../crds/fields.js';
import type { Blocker, RewrapTarget } from '../../../crds/rotation-policy.js';
import type { Pod, VolumeClaim, Workload } from '../../cluster/port.js';

export interface ClusterObjects {
  readonly store: string;
  readonly pods: readonly Pod[];
  readonly workloads: readonly Workload[];
  readonly volumeClaims: readonly VolumeClaim[];
}

export interface Coverage {
  /** Live, with a sidecar of this store. */
  readonly pods: readonly Pod[];
  /** To remember: a PersistentVolumeClaim outlives the pods and workloads that lead to it. */
  readonly volumeClaims: readonly string[];
  readonly gaps: readonly Blocker[];
}

type Labelled = Pick<Pod, 'labels'>;
type Template = Workload['template'];

export function selects(selector: LabelSelector, { labels }: Labelled): boolean {
  const { matchLabels = {}, matchExpressions = [] } = selector;
  return (
    Object.entries(matchLabels).every(([key, value]) => member(labels, key) === value) &&
    matchExpressions.every(({ key, operator, values = [] }) => {
      const value = member(labels, key);
      const listed = value !== undefined && values.includes(value);
      const present = value !== undefined;
      return { In: listed, NotIn: !listed, Exists: present, DoesNotExist: !present }[operator];
    })
  );
}

export function cover(
  target: RewrapTarget,
  objects: ClusterObjects,
  remembered: readonly string[],
): Coverage {
  const isSelected = (object: Labelled): boolean => selects(target.podSelector, object);
  const selected = objects.pods.filter(isSelected);
  const live = selected.filter(({ phase }) => phase !== 'Succeeded' && phase !== 'Failed');
  const hasSidecar = (pod: Pod): boolean => pod.annotations[STORE_ANNOTATION] === objects.store;
  const pods = live.filter(hasSidecar).sort((a, b) => (a.name < b.name ? -1 : 1));
  const gaps: Blocker[] = [];
  const gap = (reason: string, names: readonly string[], problem: string): void => {
    if (names.length === 0) return;
    gaps.push({ reason, target: target.name, message: `${some(names)}: ${problem}` });
  };
  if (pods.length === 0) {
    const message = `No live pod matches podSelector and has ${STORE_ANNOTATION}: ${objects.store}.`;
    gaps.push({ reason: 'NoLivePod', target: target.name, message });
  }
  if (traitsOf(target).isShared()) return { pods, volumeClaims: [], gaps };

  const volumesOf = target.files ? rewrapVolumes : allVolumes;
  const claimsOf = (template: Template): string[] => claimsIn(template, volumesOf);
  const partsOf = (template: Template): string[] => partsIn(template, volumesOf);
  const workloads = objects.workloads.filter(({ template }) => isSelected(template));
  const templates = [...selected, ...workloads.map(({ template }) => template)];
  const volumes = new Set([
    ...templates.flatMap(volumesOf),
    ...(target.files ? [] : workloads.flatMap(({ claimTemplates }) => claimTemplates)),
  ]);
  const known = new Set([...remembered, ...templates.flatMap(claimsOf)]);
  const prefixes = workloads.flatMap(({ name, claimTemplates }) =>
    claimTemplates.filter((volume) => volumes.has(volume)).map((volume) => `${volume}-${name}`),
  );
  // A StatefulSet gives its claims its labels, which is all that is left once it is deleted.
  const isOfStatefulSet = (claim: VolumeClaim): boolean => {
    const prefix = /^(.+)-\d+$/.exec(claim.name)?.[1];
    if (prefix === undefined) return false;
    if (prefixes.includes(prefix)) return true;
    return isSelected(claim) && [...volumes].some((volume) => prefix.startsWith(`${volume}-`));
  };
  const volumeClaims = objects.volumeClaims
    .filter((claim) => known.has(claim.name) || isOfStatefulSet(claim))
    .map(({ name }) => name)
    .sort();
  const mounted = new Set(pods.flatMap(claimsOf));
  const read = pods.flatMap(partsOf);
  const unread = templates
    .flatMap(partsOf)
    .filter((part) => !read.some((it) => part.startsWith(it)));
  const isMissed = (claim: string): boolean =>
    !mounted.has(claim) || unread.some((part) => part.startsWith(`${claim}/`));

  gap(
    'NoSidecar',
    live.filter((pod) => !hasSidecar(pod)).map(({ name }) => `Pod ${name}`),
    'selected, but with no sidecar of this store. Annotate it, or narrow podSelector.',
  );
  gap(
    'ScaledToZero',
    workloads.filter(({ replicas }) => replicas === 0).map(({ kind, name }) => `${kind} ${name}`),
    'scaled to zero, so nothing can read its data. Scale it up, or narrow podSelector.',
  );
  gap(
    'VolumeWithoutPod',
    volumeClaims.filter(isMissed).map((name) => `PersistentVolumeClaim ${name}`),
    'no selected pod has it, or one of its subPaths, as a rewrap volume. Run one that does, or delete the claim.',
  );
  return { pods, volumeClaims, gaps };
}

type Volumes = (template: Template) => string[];

const rewrapVolumes: Volumes = ({ annotations }) =>
  annotations[REWRAP_VOLUMES_ANNOTATION]?.split(',').map((name) => name.trim()) ?? [];

/** An app that hands out its own data may keep it in any of its volumes. */
const allVolumes: Volumes = ({ claims }) => Object.keys(claims);

function claimsIn(template: Template, volumesOf: Volumes): string[] {
  return volumesOf(template).flatMap((volume) => member(template.claims, volume) ?? []);
}

/** `<claim>/` or `<claim>/<subPath>/`, for each mount of such a volume. */
function partsIn(template: Template, volumesOf: Volumes): string[] {
  return volumesOf(template).flatMap((volume) => {
    const claim = member(template.claims, volume);
    const subPaths = member(template.subPaths ?? {}, volume) ?? [''];
    return claim === undefined ? [] : subPaths.map((path) => posix.join(claim, path, '/'));
  });
}

/** The first few, for a message. */
export function some(names: readonly string[]): string {
  const shown = [...names].sort().slice(0, 3).join(', ');
  return names.length > 3 ? `${shown} and ${names.length - 3} more` : shown;
}
