/** Whom the sidecar runs as. It matters once files are private, or the app is to get a signal. */
import type { V1Container, V1PodSpec } from '@kubernetes/client-node';
import { ignored } from '../../common/annotations/agent.js';
import type { PodFile } from '../../common/annotations/files.js';
import type { PodSettings } from '../../common/annotations/index.js';
import type { RewrapAccess } from './rewrap-volumes.js';

export interface SidecarUser extends Pick<RewrapAccess, 'runAsUser' | 'runAsGroup'> {
  readonly warnings: readonly string[];
}

const GROUP_READS = 0o040;
const OTHERS_READ = 0o004;

export function isSignalled({ notify }: PodFile): boolean {
  return notify !== undefined && 'signal' in notify;
}

/** The pod's first container stands for the app. The sidecar never asks to be root. */
export function userFor(
  { secrets, agent }: PodSettings,
  spec: V1PodSpec,
  app: V1Container | undefined,
  rewrap: RewrapAccess,
): SidecarUser {
  const pod = spec.securityContext ?? {};
  const appUser = app?.securityContext?.runAsUser ?? pod.runAsUser;
  const appGroup = app?.securityContext?.runAsGroup ?? pod.runAsGroup;
  const runAsGroup = rewrap.runAsGroup ?? agent?.group;
  const inGroup =
    pod.fsGroup !== undefined ||
    (appGroup !== undefined && appGroup === (runAsGroup ?? pod.runAsGroup));
  const readable = OTHERS_READ | (inGroup ? GROUP_READS : 0);
  const hidden = secrets.find(({ mode }) => mode !== undefined && (mode & readable) === 0);
  const signalled = secrets.find(isSignalled);

  const asked = agent?.user ?? ((hidden ?? signalled) && 'same');
  const wanted = asked === 'same' ? appUser : asked;
  const runAsUser = rewrap.runAsUser ?? (wanted === 0 ? undefined : wanted);

  const warnings: string[] = [];
  if (agent?.user !== undefined && (runAsUser === undefined || runAsUser !== wanted)) {
    const name = agent.user === 'same' ? 'agent-run-as-same-user' : 'agent-run-as-user';
    const reason = wanted
      ? 'it runs as the owner of the rewrap volumes'
      : 'it needs a runAsUser above 0';
    warnings.push(ignored(name, reason));
  }
  if (appUser === undefined || appUser !== (runAsUser ?? pod.runAsUser)) {
    const remedy = 'give the pod a runAsUser';
    if (hidden && appUser !== 0) {
      warnings.push(
        `with its mode the app may be unable to read ${hidden.file}; ${remedy}, or an fsGroup and mode 0640`,
      );
    }
    if (signalled)
      warnings.push(`the sidecar can signal only processes of its own user; ${remedy}`);
  }
  return { runAsUser, runAsGroup, warnings };
}
