/** OpenBao as a cluster runs it: raft, TLS, and Kubernetes logins. */
import { TOKEN_AUDIENCE } from '../../../common/names.js';
import { type Bao, startBao } from '../../support/bao.js';
import { http } from '../../support/http.js';
import { furnish } from './engines.js';
import { NAMESPACE } from './installation.js';
import { type Kubernetes, podToken } from './kubernetes.js';
import { stoppedAfterwards } from './tidy.js';

export async function installBao(kubernetes: Kubernetes, size = 1) {
  const options = { storage: 'raft', tls: kubernetes.tls } as const;
  const first = stoppedAfterwards(await startBao(options));
  const root = http(first.url, { token: first.rootToken });
  await furnish(root, 1);
  await root.must('POST', 'sys/auth/kubernetes', { type: 'kubernetes' });
  await root.must('POST', 'auth/kubernetes/config', {
    kubernetes_host: kubernetes.url,
    kubernetes_ca_cert: kubernetes.ca,
    token_reviewer_jwt: podToken('openbao', 'openbao', 'openbao'),
    disable_local_ca_jwt: true,
  });
  await root.must('POST', 'auth/kubernetes/role/app', {
    bound_service_account_names: ['app'],
    bound_service_account_namespaces: [NAMESPACE],
    audience: TOKEN_AUDIENCE,
    token_policies: ['app'],
    token_ttl: '1h',
  });

  const unseal = (node: Bao) =>
    node.process.until(async () => {
      await http(node.url).must('PUT', 'sys/unseal', { key: first.share });
      return (await http(node.url).call('GET', 'sys/health?standbyok=true')).status === 200;
    });
  const nodes = [first];
  while (nodes.length < size) {
    const node = stoppedAfterwards(await startBao({ ...options, sealed: true }));
    await http(node.url).must('POST', 'sys/storage/raft/join', { leader_api_addr: first.url });
    await unseal(node);
    nodes.push(node);
  }

  return {
    ...{ nodes, root, unseal, url: first.secureUrl!, caFile: kubernetes.caFile },
    /** Waits until every node has a vote, so that the loss of the leader can be survived. */
    leader: () =>
      first.process.until(async () => {
        const { servers } = (await root.must('GET', 'sys/storage/raft/configuration')).data.config;
        if (servers.filter(({ voter }: any) => voter).length < size) return undefined;
        for (const node of nodes) {
          if ((await http(node.url).call('GET', 'sys/health')).status === 200) return node;
        }
      }),
  };
}
