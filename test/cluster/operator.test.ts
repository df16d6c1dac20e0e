/** `keyturn operator` as a process outside the cluster: first start, administrators, TLS, probes. */
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Endpoint } from '../../common/api/endpoint.js';
import { OwnSecrets } from '../../operator/bootstrap/own-secrets.js';
import { makeShares } from '../../operator/engine/core/seal/shares.js';
import { baoCommand, startBao } from '../support/bao.js';
import { useApiServer } from '../support/cluster/api-server.js';
import { CHART } from '../support/cluster/commands.js';
import { startEtcd } from '../support/etcd.js';
import { KEYTURN, run, start, temporaryFolder } from '../support/process.js';

const server = useApiServer();
const { kubectl } = server;

/** One installation: a namespace, and a prefix in etcd. */
async function installation(namespace: string) {
  await kubectl(`create namespace ${namespace}`);
  const secrets = new OwnSecrets(server.connect(), namespace);
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const caFile = join(folder, 'ca.crt');

  const launch = (...flags: string[]) => {
    const child = start(process.execPath, [
      ...[KEYTURN, 'operator', '--kubeconfig', server.kubeconfig(), '--namespace', namespace],
      ...['--etcd', server.etcd.endpoints.join(), '--etcd-prefix', namespace],
      ...[
        '--listen',
        '127.0.0.1:0',
        '--sidecar-image',
        'keyturn',
        '--shutdown-delay',
        '0',
        ...flags,
      ],
    ]);
    onTestFinished(async () => void (await child.stop('SIGKILL')));
    return child;
  };
  return {
    secrets,
    async refusal(...flags: string[]) {
      const child = launch(...flags);
      expect(await child.exited).toBe(1);
      return child.output();
    },
    async replica(...flags: string[]) {
      const child = launch(...flags);
      const address = await child.until(() => /"url":"([^"]+)"/.exec(child.output())?.[1]);
      const ca = (await secrets.read('keyturn-tls'))!['ca.crt']!;
      writeFileSync(caFile, ca);
      const endpoint = new Endpoint({ address, caFile });
      onTestFinished(() => endpoint.close());
      const send = async (target: string, body?: string) => {
        const headers = { 'content-type': 'application/json' };
        const method = body === undefined ? 'GET' : 'POST';
        const response = await endpoint.send({
          method,
          target,
          headers,
          body: Buffer.from(body ?? ''),
        });
        return { status: response.status, text: String(response.body) };
      };
      const bao = (token: string, args: string) =>
        baoCommand(address, token, { BAO_CACERT: caFile })(args.split(' '));
      return { ...child, ca, send, bao, port: Number(new URL(address).port) };
    },
  };
}

describe('other seals', () => {
  type Replica = Awaited<ReturnType<Awaited<ReturnType<typeof installation>>['replica']>>;
  const sealOf = async ({ send }: Replica) => JSON.parse((await send('/v1/sys/seal-status')).text);
  const isReady = async ({ send }: Replica) => (await send('/readyz')).status === 200;

  test('with shares, a replica waits for people, and no Secret holds a key', async () => {
    const { replica, refusal, secrets } = await installation('shamir');
    await kubectl('create serviceaccount admin -n shamir');
    const first = await replica('--seal=shamir', '--administrators=admin');
    expect([await isReady(first), (await first.send('/livez')).status]).toEqual([false, 200]);
    const init = await first.bao('', 'operator init -key-shares=1 -key-threshold=1 -format=json');
    const [share] = JSON.parse(init.stdout).unseal_keys_hex;
    expect(await isReady(first)).toBe(false);
    await first.bao('', `operator unseal ${share}`);
    expect(await isReady(first)).toBe(true);
    await expect.poll(() => logIn(first, 'shamir', 'admin')).toMatch(/^hvs/);
    expect(await refusal()).toContain('has a shamir seal');
    for (const name of ['keyturn-seal', 'keyturn-recovery']) {
      expect(await secrets.read(name)).toBeUndefined();
    }

    const second = await replica('--old-seal=shamir');
    expect(await sealOf(second)).toMatchObject({ sealed: true, migration: true });
    await second.bao('', `operator unseal -migrate ${share}`);
    expect(await sealOf(await replica())).toMatchObject({ type: 'static', sealed: false });
    expect(await isReady(first)).toBe(true);
  });

  test("the Secret's key is replaced, and then changed for a transit key", async () => {
    const { replica, refusal, secrets } = await installation('transit');
    expect(await refusal('--seal=shamir', '--old-seal=secret')).toContain('etcd is empty');
    const first = await replica();
    await secrets.settle('keyturn-seal', (seal) => ({
      ...seal,
      key: 'cd'.repeat(32),
      oldKey: seal!.key!,
    }));
    expect((await replica()).output()).toContain('changed the seal');

    const bao = await startBao();
    onTestFinished(() => bao.stop());
    await baoCommand(bao.url, bao.rootToken)(['secrets', 'enable', 'transit']);
    await baoCommand(bao.url, bao.rootToken)(['write', '-f', 'transit/keys/unseal']);
    const folder = temporaryFolder();
    onTestFinished(() => rmSync(folder, { recursive: true }));
    writeFileSync(join(folder, 'token'), bao.rootToken);
    const transit = [
      '--seal=transit',
      `--seal-transit-key=${bao.url}/v1/transit/keys/unseal`,
      `--seal-transit-token-file=${folder}/token`,
    ];
    await replica(...transit, '--old-seal=secret');
    await kubectl('delete secret keyturn-seal -n transit');
    expect(await sealOf(await replica(...transit))).toMatchObject({
      type: 'transit',
      sealed: false,
    });
    expect(await isReady(first)).toBe(true);
  });
});

test('no rule lets a namespace name the API server or etcd', async () => {
  const { replica } = await installation('outbound');
  await kubectl('create serviceaccount admin -n outbound');
  const first = await replica('--administrators=admin', '--outbound-allow=*=*:*');
  const token = await logIn(first, 'outbound', 'admin');
  await first.bao(token, 'namespace create shop');
  await first.bao(token, 'secrets enable -namespace=shop pki');
  for (const [address, name] of [
    [`127.0.0.1:${server.port}`, 'the API server'],
    [new URL(server.etcd.endpoints[0]!).host, 'etcd'],
  ]) {
    const { stderr } = await first.bao(token, `write shop/pki/config/acme dns_resolver=${address}`);
    expect(stderr).toContain(`may not connect to ${address}: it is ${name}`);
  }
});

describe('the first start', () => {
  test('happens once however many replicas race, and hands over shares that work', async () => {
    const { replica, secrets } = await installation('race');
    await kubectl('create serviceaccount admin -n race');
    const replicas = await Promise.all(
      [1, 2, 3].map(() => replica('--administrators', 'admin', '--audit-stdout', 'on')),
    );
    const output = replicas.map((each) => each.output()).join('');
    expect(output.match(/"msg":"initialised"/g)).toHaveLength(1);
    for (const each of replicas) await expect.poll(each.output).toContain('"display_name":"setup"');
    for (const each of replicas) expect((await each.send('/readyz')).status).toBe(200);

    const shares = (await secrets.read('keyturn-recovery'))!.shares!.trim().split('\n');
    expect(shares).toHaveLength(5);
    for (const secret of [...shares, (await secrets.read('keyturn-seal'))!.key!]) {
      expect(output).not.toContain(secret);
    }

    // The administrator's token is the only one: no root token was made.
    const { bao, send } = replicas[0]!;
    const token = await logIn(replicas[0]!, 'race', 'admin');
    expect(
      JSON.parse((await bao(token, 'list -format=json auth/token/accessors')).stdout),
    ).toHaveLength(1);

    expect((await bao(token, 'operator seal')).code).toBe(0);
    expect((await send('/readyz')).status).toBe(503);
    for (const key of shares.slice(2)) await send('/v1/sys/unseal', JSON.stringify({ key }));
    expect((await send('/readyz')).status).toBe(200);
  });

  test('goes on with the key and the shares that an interrupted one left', async () => {
    const { replica, secrets } = await installation('interrupted');
    const key = 'ab'.repeat(32);
    const recovery = {
      shares: (await makeShares({ shares: 2, threshold: 2 })).join('\n'),
      threshold: '2',
    };
    await secrets.settle('keyturn-seal', () => ({ key }));
    await secrets.settle('keyturn-recovery', () => recovery);
    const { send } = await replica();
    expect(JSON.parse((await send('/v1/sys/seal-status')).text)).toMatchObject({
      sealed: false,
      n: 2,
    });
    expect(await secrets.read('keyturn-recovery')).toEqual(recovery);
    expect(await secrets.read('keyturn-seal')).toEqual({
      key,
      format: '1',
      initialized: expect.any(String),
    });
  });

  test('is never repeated: a key without its data, or data without its key, stops', async () => {
    const { replica, refusal, secrets } = await installation('mismatch');
    expect(await (await replica()).stop()).toBe(0);
    const seal = (await secrets.read('keyturn-seal'))!;
    await kubectl('delete secret keyturn-recovery -n mismatch');

    expect(await refusal('--etcd-prefix', 'empty')).toMatch(
      /keyturn-seal has sealed data since .* etcd is empty/,
    );
    await kubectl('delete secret keyturn-seal -n mismatch');
    expect(await refusal()).toContain('its seal key, the Secret mismatch/keyturn-seal, is missing');
    expect(await secrets.read('keyturn-seal')).toBeUndefined();
    await secrets.settle('keyturn-seal', () => ({ key: 'cd'.repeat(32) }));
    expect(await refusal()).toContain("mismatch/keyturn-seal does not open etcd's data");
    await secrets.settle('keyturn-seal', () => ({ key: 'hunter2' }));
    expect(await refusal()).toContain(
      'the field "key" of the Secret mismatch/keyturn-seal is not usable',
    );

    await secrets.settle('keyturn-seal', () => seal);
    expect((await (await replica()).send('/readyz')).status).toBe(200);
    expect(await secrets.read('keyturn-recovery')).toBeUndefined();
  });
});

async function logIn(
  { bao }: { bao: any },
  namespace: string,
  name: string,
  as = `${namespace}.${name}`,
) {
  const jwt = (await kubectl(`create token ${name} -n ${namespace} --audience keyturn`)).trim();
  return (
    await bao('', `write -field=token auth/kubernetes/login role=keyturn-admin.${as} jwt=${jwt}`)
  ).stdout;
}

test('administrators are those in the list, and one who is removed loses access', async () => {
  const { replica } = await installation('admins');
  for (const account of ['ann -n admins', 'bob -n default', 'ann -n default']) {
    await kubectl(`create serviceaccount ${account}`);
  }
  const before = await replica('--administrators', 'ann,default/bob');
  const [ann, bob] = [await logIn(before, 'admins', 'ann'), await logIn(before, 'default', 'bob')];
  expect(await logIn(before, 'default', 'ann', 'admins.ann')).toBe('');
  expect((await before.bao(bob, 'secrets enable transit')).code).toBe(0);
  await before.stop();

  const after = await replica('--administrators', 'ann');
  expect((await after.bao(ann, 'secrets list')).stdout).toContain('transit/');
  expect((await after.bao(bob, 'secrets list')).stderr).toContain('permission denied');
  expect(await logIn(after, 'default', 'bob')).toBe('');
});

test('serves with a renewed certificate without a restart, under the same trust', async () => {
  const { port, ca } = await (await installation('reload')).replica();
  const serial = async () => {
    const socket = connect({ host: '127.0.0.1', port, ca, servername: 'keyturn.reload.svc' });
    await once(socket, 'secureConnect');
    const { serialNumber } = socket.getPeerCertificate();
    socket.destroy();
    return serialNumber;
  };
  const first = await serial();
  await kubectl('delete secret keyturn-tls -n reload');
  await expect.poll(serial).not.toBe(first);
});

test('is alive but not ready without etcd, or while it drains', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const flags = ['--etcd', etcd.endpoints.join(), '--shutdown-delay', '1h'];
  const { send, signal } = await (await installation('probes')).replica(...flags);
  const probes = async () => [(await send('/livez')).status, (await send('/readyz')).status];

  await etcd.members[0]!.process.stop('SIGKILL');
  await expect.poll(probes).toEqual([200, 503]);
  etcd.members[0]!.restart();
  await expect.poll(probes).toEqual([200, 200]);

  const holder = async () => (await server.get('lease keyturn -n probes')).spec.holderIdentity;
  await expect.poll(holder).toBeTruthy();
  signal('SIGTERM');
  await expect.poll(holder).toBeFalsy();
  expect(await probes()).toEqual([200, 503]);
  expect((await send('/v1/sys/health')).status).toBe(200);
});

test('has every metric that the alerts use, and quotes no bad request', async () => {
  const { send } = await (await installation('metrics')).replica();
  await send('/v1/sys/health');
  await expect.poll(async () => (await send('/metrics')).text).toContain('keyturn_leader 1');
  const { text } = await send('/metrics');
  expect(text).toContain('keyturn_api_requests_total{operation="read",code="200"} 1');
  const used = readFileSync(`${CHART}/alerts.yaml`, 'utf8').match(/keyturn_\w+/g)!;
  for (const name of used) expect(text).toContain(`# TYPE ${name} `);

  for (const body of ['{"hunter2', '{"hunter2": 1}']) {
    expect(await send('/webhook/pods', body)).toEqual({
      status: 400,
      text: expect.not.stringContaining('hunter2'),
    });
  }
});

test.each([
  ['', 'name a cluster with --kubeconfig'],
  ['--kubeconfig /absent', 'cannot read /absent: ENOENT'],
  ['--administrators ops/*', 'expected NAME or NAMESPACE/NAME'],
  ['--recovery-threshold 6', 'threshold cannot be larger than shares'],
  ['--sidecar-resources {"limit":{}}', 'expected JSON such as'],
])('refuses the flags "%s"', async (flags, message) => {
  const args = `operator --namespace n --sidecar-image i --etcd http://127.0.0.1:1 ${flags}`;
  const { code, stderr } = await run(process.execPath, [KEYTURN, ...args.trim().split(' ')], {
    env: {},
  });
  expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(message) });
});
