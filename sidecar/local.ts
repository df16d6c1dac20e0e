/** A sidecar for a workload that has no pod: folders stand in for its volumes. */
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { ANNOTATION_PREFIX, AnnotationError } from '../common/annotations/index.js';
import { nestedIn } from '../common/pod.js';
import { type Sidecar, type SidecarOptions, startSidecar } from './sidecar.js';

const VOLUMES = 'volumes';

export interface LocalSidecarOptions extends Omit<
  SidecarOptions,
  'secretsDir' | 'templatesDir' | 'rewrapMounts'
> {
  /** Secrets are rendered here, and each rewrap volume is `volumes/<name>` below it. */
  readonly dir: string;
  /** The `volumeMounts` of all the workload's containers. */
  readonly volumeMounts: readonly { name: string; mountPath: string; subPath?: string }[];
}

export function volumeDir(dir: string, volume: string): string {
  return resolve(dir, VOLUMES, volume);
}

export async function startLocalSidecar(options: LocalSidecarOptions): Promise<Sidecar> {
  const { dir, volumeMounts, settings } = options;
  if (settings.rewrapVolumes.length > 0 && settings.secrets.some(({ file }) => file === VOLUMES)) {
    const problem = 'keyturn dev keeps the volumes under this name; choose another';
    throw new AnnotationError(`${ANNOTATION_PREFIX}secret-${VOLUMES}`, problem);
  }
  const others = volumeMounts.filter(({ name }) => !settings.rewrapVolumes.includes(name));
  const rewrapMounts = volumeMounts
    .filter(({ name }) => settings.rewrapVolumes.includes(name))
    .map(({ name, mountPath, subPath = '' }) => ({
      mountPath,
      // Resolving from the root first keeps a `..` inside the volume.
      dir: join(volumeDir(dir, name), resolve('/', subPath)),
      nested: nestedIn(mountPath, others),
    }));
  await mkdir(dir, { recursive: true, mode: 0o700 });
  for (const mount of rewrapMounts) await mkdir(mount.dir, { recursive: true });
  const templatesDir = volumeDir(dir, 'agent-templates');
  return startSidecar({ ...options, secretsDir: dir, templatesDir, rewrapMounts });
}
