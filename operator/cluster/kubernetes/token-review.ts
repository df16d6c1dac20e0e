import type { V1TokenReview } from '@kubernetes/client-node';
import type { TokenReviewer } from '../../engine/sdk/auth/token-reviewer.js';
import type { KubernetesApi } from './api.js';

/** Asks the API server whose token this is. It refuses the token of a pod that is gone. */
export function tokenReviewer(api: KubernetesApi): TokenReviewer {
  return async (token, audience) => {
    const spec = { token, audiences: audience === undefined ? undefined : [audience] };
    const { status } = await api.create<V1TokenReview>('TokenReview', { spec });
    if (!status?.authenticated || !status.user) return undefined;
    // An authenticator that knows nothing of audiences accepts a token without naming ours.
    if (audience !== undefined && !status.audiences?.includes(audience)) return undefined;

    const { username = '', uid = '', extra = {} } = status.user;
    const [, namespace, name] = /^system:serviceaccount:([^:]+):([^:]+)$/.exec(username) ?? [];
    if (namespace === undefined || name === undefined) return undefined;
    const podName = extra['authentication.kubernetes.io/pod-name']?.[0];
    const podUid = extra['authentication.kubernetes.io/pod-uid']?.[0];
    const pod = podName && podUid ? { name: podName, uid: podUid } : undefined;
    return { namespace, name, uid, pod };
  };
}
