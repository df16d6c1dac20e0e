import { API_VERSION } from '../../../crds/definition.js';
import { DEFINITIONS, type Kind } from '../../../crds/index.js';

/** The API version and plural of each built-in kind that the operator uses. */
const BUILT_IN = {
  Event: ['v1', 'events'],
  PersistentVolumeClaim: ['v1', 'persistentvolumeclaims'],
  Pod: ['v1', 'pods'],
  Secret: ['v1', 'secrets'],
  DaemonSet: ['apps/v1', 'daemonsets'],
  Deployment: ['apps/v1', 'deployments'],
  StatefulSet: ['apps/v1', 'statefulsets'],
  CronJob: ['batch/v1', 'cronjobs'],
  Job: ['batch/v1', 'jobs'],
  Lease: ['coordination.k8s.io/v1', 'leases'],
  TokenReview: ['authentication.k8s.io/v1', 'tokenreviews'],
  MutatingWebhookConfiguration: [
    'admissionregistration.k8s.io/v1',
    'mutatingwebhookconfigurations',
  ],
  ValidatingWebhookConfiguration: [
    'admissionregistration.k8s.io/v1',
    'validatingwebhookconfigurations',
  ],
} as const;

/** Without a name, the collection. Without a namespace, across the cluster. */
export function pathOf(
  kind: Kind | keyof typeof BUILT_IN,
  { namespace, name }: { readonly namespace?: string; readonly name?: string } = {},
): string {
  const [version, plural] = isCustom(kind)
    ? [API_VERSION, DEFINITIONS[kind].plural]
    : BUILT_IN[kind];
  const scope = namespace === undefined ? '' : `/namespaces/${segment(namespace)}`;
  const collection = `/${version === 'v1' ? 'api' : 'apis'}/${version}${scope}/${plural}`;
  return name === undefined ? collection : `${collection}/${segment(name)}`;
}

function isCustom(kind: string): kind is Kind {
  return kind in DEFINITIONS;
}

/** Names come from users' resources, and must not lead to another object or a collection. */
function segment(name: string): string {
  if (/^\.{0,2}$/.test(name)) throw new Error(`"${name}" is not the name of a Kubernetes object`);
  return encodeURIComponent(name);
}
