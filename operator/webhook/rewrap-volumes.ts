import type { V1Container, V1VolumeMount } from '@kubernetes/client-node';
import { AnnotationError, REWRAP_VOLUMES_ANNOTATION } from '../../common/annotations/index.js';
import { nestedIn, type RewrapMount } from '../../common/pod.js';

/** What the sidecar needs in order to edit the app's files. */
export interface RewrapAccess {
  readonly mounts: readonly V1VolumeMount[];
  readonly folders: readonly RewrapMount[];
  /** Those of the container that writes the files, where it names its own. */
  readonly runAsUser?: number;
  readonly runAsGroup?: number;
}

/** The sidecar sees as much of each volume as one of `containers` does, and no more. */
export function rewrapAccess(
  volumes: readonly string[],
  containers: readonly V1Container[],
): RewrapAccess {
  const refuse = (problem: string): never => {
    throw new AnnotationError(REWRAP_VOLUMES_ANNOTATION, problem);
  };
  const uses = containers.flatMap((container) =>
    (container.volumeMounts ?? [])
      .filter(({ name }) => volumes.includes(name))
      .map((mount) => ({ container, mount })),
  );
  for (const volume of volumes) {
    if (!uses.some(({ mount }) => mount.name === volume)) {
      refuse(`no container mounts a volume named ${volume}`);
    }
  }

  const distinct = new Map<string, V1VolumeMount>();
  for (const { container, mount } of uses) {
    if (mount.subPathExpr) {
      refuse(
        `${container.name} mounts ${mount.name} with subPathExpr; only subPath can be followed`,
      );
    }
    distinct.set(JSON.stringify([mount.name, mount.subPath, mount.mountPath]), mount);
  }
  const seen = [...distinct.values()];
  const dir = (index: number): string => `/keyturn/volumes/${index}`;
  const othersBeside = (mountPath: string): V1VolumeMount[] =>
    uses
      .filter(({ mount }) => mount.mountPath === mountPath)
      .flatMap(({ container }) => container.volumeMounts ?? [])
      .filter(({ name }) => !volumes.includes(name));
  const writer = uses.find(({ mount }) => !mount.readOnly)?.container.securityContext;
  return {
    mounts: seen.map(({ name, subPath }, index) => ({ name, subPath, mountPath: dir(index) })),
    folders: seen.map(({ mountPath }, index) => ({
      mountPath,
      dir: dir(index),
      nested: nestedIn(mountPath, othersBeside(mountPath)),
    })),
    runAsUser: writer?.runAsUser === 0 ? undefined : writer?.runAsUser,
    runAsGroup: writer?.runAsGroup,
  };
}
