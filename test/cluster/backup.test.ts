/** The CronJob, and the runbook of docs/guides/recover-from-a-lost-cluster.md. */
import { writeFileSync } from 'node:fs';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { useBackupFolder, keyturn } from '../support/backup.js';
import {
  apply,
  container,
  explainFailures,
  get,
  HOME,
  insidePod,
  install,
  kubeconfig,
  kubectl,
  OPERATORS,
  pod,
  shop,
  useKeyturn,
  WAIT,
  waitUntilReady,
} from '../support/cluster/installed.js';
import { freePort, start } from '../support/process.js';
import { tool } from '../support/tools.js';

const OURS = 'backup';
useKeyturn(OURS);
beforeEach(() => explainFailures(OURS));
const backupFolder = await useBackupFolder();
const atHome = (args: string) => kubectl(`${args} -n ${HOME}`);

function fileOf(base64: string) {
  const path = backupFolder.newPath();
  writeFileSync(path, Buffer.from(base64, 'base64'));
  return path;
}

async function takeBackup() {
  const spec = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } };
  const metadata = { name: 'backups' };
  await apply(HOME, { apiVersion: 'v1', kind: 'PersistentVolumeClaim', metadata, spec });
  const backup = { enabled: true, recipients: [backupFolder.recipient], existingClaim: 'backups' };
  await install({ backup });
  const status = async () => (await get(`transitkey orders -n ${OURS}`)).status.backup;
  await expect.poll(status).toMatch(/^(Not)?BackedUp$/);
  await atHome('create job backup-now --from=cronjob/keyturn-backup');
  await atHome(`wait --for=condition=Complete job/backup-now ${WAIT}`);
  await expect.poll(status).toBe('BackedUp');

  const volumeMounts = [{ name: 'backups', mountPath: '/backups' }];
  const script = 'base64 "$(ls /backups/*.age | tail -n 1)"';
  await apply(HOME, {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata,
    spec: {
      restartPolicy: 'Never',
      containers: [container('reader', script, { volumeMounts })],
      volumes: [{ name: 'backups', persistentVolumeClaim: { claimName: 'backups' } }],
    },
  });
  await atHome(`wait --for=jsonpath={.status.phase}=Succeeded pod/backups ${WAIT}`);
  const file = fileOf(await atHome('logs backups'));
  await atHome('delete pod/backups job/backup-now');
  await install();
  await atHome('delete pvc backups --wait=false');
  return file;
}

test("the CronJob's backup brings a cluster back that has lost etcd and the seal's Secret", async () => {
  await apply(OURS, ...Object.values(shop()));
  await waitUntilReady(OURS);
  await apply(OURS, pod('app'));
  await waitUntilReady(OURS, 'pod/app');
  const app = insidePod(OURS, 'app');
  const ciphertext = await app.encrypt('4242');
  const secret = (await app.call('secret/data/db/main')).data.data;
  const file = await takeBackup();
  const sealKey = fileOf((await get(`secret keyturn-seal -n ${HOME}`)).data.key);

  await atHome('scale deployment/keyturn statefulset/keyturn-etcd --replicas=0');
  await atHome(
    `delete pvc ${[0, 1, 2].map((n) => `data-of-3-keyturn-etcd-${n}`).join(' ')} ${WAIT}`,
  );
  await expect.poll(() => atHome(`get pods ${OPERATORS} -o name`)).toBe('');
  await atHome('delete secret keyturn-seal');
  await atHome(
    `create secret generic keyturn-seal --from-file=key=${sealKey} --from-literal=initialized=the-backup`,
  );
  await atHome('scale statefulset/keyturn-etcd --replicas=3');
  await atHome(`rollout status statefulset/keyturn-etcd ${WAIT}`);

  const { data: tls } = await get(`secret keyturn-etcd-client-tls -n ${HOME}`);
  const port = await freePort();
  const forward = start(
    tool('kubectl'),
    ['port-forward', '-n', HOME, 'keyturn-etcd-0', `${port}:2379`],
    {
      env: { KUBECONFIG: kubeconfig(), HOME: backupFolder.newPath() },
    },
  );
  onTestFinished(async () => void (await forward.stop()));
  await forward.until(() => forward.output().includes('Forwarding from'));
  const restored = await keyturn([
    ...['restore', file, '--identity-file', backupFolder.identityFile, '--seal-key-file', sealKey],
    ...['--etcd', `https://localhost:${port}`, '--etcd-ca', fileOf(tls['ca.crt'])],
    ...['--etcd-cert', fileOf(tls['tls.crt']), '--etcd-key', fileOf(tls['tls.key'])],
  ]);
  expect(restored).toMatchObject({ code: 0, stderr: '' });
  await atHome('scale deployment/keyturn --replicas=3');
  await atHome(`rollout status deployment/keyturn ${WAIT}`);

  // The same pod, whose sidecar has run all along.
  await expect.poll(() => app.decrypt(ciphertext)).toBe('4242');
  expect((await app.call('secret/data/db/main')).data.data).toEqual(secret);
  await apply(OURS, shop('second').secret);
  await expect.poll(() => app.run('cat', '/keyturn/secrets/password')).toBe('second');
  await waitUntilReady(OURS);
});
