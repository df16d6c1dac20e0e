/** The stock command and the real gpg, against three `keyturn server` processes on etcd. */
import { expect, onTestFinished, test } from 'vitest';
import { baoCommand } from '../../support/bao.js';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { startKeeper } from '../../support/pgp.js';
import { onEtcd, type Server, startServer } from '../../support/server.js';

/** `bao operator COMMAND`, which must succeed. */
async function operator(
  { url }: Server,
  command: string,
  args: string[],
  token = '',
): Promise<any> {
  const { code, stdout, stderr } = await baoCommand(
    url,
    token,
  )(['operator', command, '-format=json', ...args]);
  expect(code, stderr).toBe(0);
  return stdout.startsWith('{') ? JSON.parse(stdout) : stdout;
}

test('init, unseal, rekey, generate-root and recovery, each share to another replica', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const flags = onEtcd(etcd);
  const launch = async (...more: string[]) => {
    const server = await startServer([...flags, ...more]);
    onTestFinished(async () => void (await server.stop('SIGKILL')));
    return server;
  };
  const servers = await Promise.all([launch(), launch(), launch()]);
  const [a, b, c] = servers;
  const keepers = await Promise.all([startKeeper('rsa2048'), startKeeper(), startKeeper()]);
  const [owner] = keepers;
  const sharing = [
    '-key-shares=3',
    '-key-threshold=3',
    `-pgp-keys=${keepers.map(({ keyFile }) => keyFile)}`,
  ];
  const decrypted = (messages: string[]) =>
    Promise.all(keepers.map((keeper, n) => keeper.decrypt(messages[n]!)));
  const spread = async (command: string, args: string[], shares: string[], token?: string) => {
    let answer;
    for (const [n, share] of shares.entries())
      answer = await operator(servers[n]!, command, [...args, share], token);
    return answer;
  };
  const policiesOf = async (token: string) =>
    (await http(b.url, { token }).must('GET', 'auth/token/lookup-self')).data.policies;

  const init = await operator(a, 'init', [...sharing, `-root-token-pgp-key=${owner.keyFile}`]);
  const oldShares = await decrypted(init.unseal_keys_b64);
  const token = await owner.decrypt(init.root_token);
  await expect(keepers[1].decrypt(init.unseal_keys_b64[0])).rejects.toThrow('No secret key');
  await Promise.all(
    servers.map(async (server) => {
      const sealed = [];
      for (const share of oldShares)
        sealed.push((await operator(server, 'unseal', [share])).sealed);
      expect(sealed).toEqual([true, true, false]);
    }),
  );
  await http(a.url, { token }).must('POST', 'cubbyhole/note', { kept: 'yes' });

  await operator(a, 'rotate', [], token);
  expect(await operator(b, 'key-status', [], token)).toMatchObject({ term: 2 });

  const { nonce } = await operator(b, 'rekey', ['-init', ...sharing, '-backup', '-verify']);
  const rekeyed = await spread('rekey', [`-nonce=${nonce}`], oldShares);
  const shares = await decrypted(rekeyed.keys_base64);
  await spread('rekey', ['-verify', `-nonce=${rekeyed.verification_nonce}`], shares);
  const { data: backup } = await operator(a, 'rekey', ['-backup-retrieve'], token);
  const [copy] = (backup.keys_base64 ?? backup.KeysB64)[rekeyed.pgp_fingerprints[0]];
  expect(await owner.decrypt(copy)).toBe(shares[0]);
  for (const { url } of servers) {
    expect((await http(url, { token }).must('GET', 'cubbyhole/note')).data).toEqual({
      kept: 'yes',
    });
  }

  const padded = await operator(c, 'generate-root', ['-init'], token);
  const { encoded_token: encoded } = await spread(
    'generate-root',
    [`-nonce=${padded.nonce}`],
    shares,
    token,
  );
  const decoded = await operator(
    a,
    'generate-root',
    [`-decode=${encoded}`, `-otp=${padded.otp}`],
    token,
  );
  expect(await policiesOf(decoded.token)).toEqual(['root']);
  const forOwner = await operator(
    a,
    'generate-root',
    ['-init', `-pgp-key=${owner.keyFile}`],
    token,
  );
  const encrypted = await spread('generate-root', [`-nonce=${forOwner.nonce}`], shares, token);
  expect(await policiesOf(await owner.decrypt(encrypted.encoded_token))).toEqual(['root']);

  const recovery = await launch('--recovery');
  const generate = (...args: string[]) =>
    operator(recovery, 'generate-root', ['-recovery-token', ...args]);
  const attempt = await generate('-init');
  let last;
  for (const share of shares) last = await generate(`-nonce=${attempt.nonce}`, share);
  const { token: recoveryToken } = await generate(
    `-decode=${last.encoded_token}`,
    `-otp=${attempt.otp}`,
  );
  const listed = await baoCommand(recovery.url, recoveryToken)(['list', 'sys/raw/data']);
  expect(listed.stdout, listed.stderr).toContain('token-keys/');

  for (const secret of [...oldShares, ...shares, token, decoded.token, recoveryToken]) {
    expect([...servers, recovery].map((server) => server.output()).join()).not.toContain(secret);
  }
}, 300_000);
