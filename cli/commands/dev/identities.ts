import { randomBytes } from 'node:crypto';
import { TOKEN_AUDIENCE } from '../../../common/names.js';
import type { Pod } from '../../../operator/cluster/port.js';
import type { TokenReviewer } from '../../../operator/engine/sdk/auth/token-reviewer.js';

/** Stands in for the API server: it knows only the tokens that it gave to running workloads. */
export class Identities {
  private readonly pods = new Map<string, Pod>();

  issue(pod: Pod): string {
    const token = randomBytes(32).toString('base64url');
    this.pods.set(token, pod);
    return token;
  }

  withdraw(token: string): void {
    this.pods.delete(token);
  }

  readonly review: TokenReviewer = (token, audience) => {
    const pod = this.pods.get(token);
    if (!pod || (audience ?? TOKEN_AUDIENCE) !== TOKEN_AUDIENCE) return Promise.resolve(undefined);
    const { namespace, serviceAccountName: name } = pod;
    const uid = `serviceaccount.${namespace}.${name}`;
    return Promise.resolve({ namespace, name, uid, pod: { name: pod.name, uid: pod.uid } });
  };
}
