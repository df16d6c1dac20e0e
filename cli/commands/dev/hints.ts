import { join } from 'node:path';
import type { PodFile } from '../../../common/annotations/files.js';
import { ROTATE_ANNOTATION } from '../../../crds/rotation-policy.js';
import type { Cluster } from '../../../operator/cluster/port.js';
import { parseResource } from '../../../operator/controllers/runtime/context.js';
import { volumeDir } from '../../../sidecar/local.js';
import type { RunningSidecar } from './sidecars.js';

/** Commands that work on the first workload of these manifests. */
export function hintsFor(
  cluster: Cluster,
  { workload, settings, dir, sidecar }: RunningSidecar,
): string[] {
  const hints: string[] = [];
  const [secret] = settings.secrets.filter((file) => !isFolder(file));
  if (secret) hints.push('# Read a rendered secret.', `cat ${quoted(join(dir, secret.file))}`);

  const key = cluster
    .list('TransitKey', workload.namespace)
    .flatMap((stored) => parseResource<'TransitKey'>(stored).value ?? [])
    .find(({ spec }) => spec.storeRef.name === settings.store)?.metadata.name;
  const [volume] = settings.rewrapVolumes;
  if (key !== undefined) {
    const keep = volume ? ` | tee ${quoted(join(volumeDir(dir, volume), 'hello.json'))}` : '';
    hints.push(
      '# Encrypt as the app would, with no token.',
      `curl -s -d '{"plaintext": "aGVsbG8="}' ${sidecar.url}/v1/transit/encrypt/${key}${keep}`,
    );
  }

  const [policy] = cluster.list('RotationPolicy', workload.namespace);
  if (policy) {
    hints.push(
      `# Rotate: in the manifest of RotationPolicy "${policy.metadata.name}", give the annotation`,
      `# ${ROTATE_ANNOTATION} a new value, and save.`,
    );
  }
  return hints;
}

function isFolder(file: PodFile): boolean {
  return 'role' in file || ('format' in file && file.format === 'files');
}

function quoted(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
