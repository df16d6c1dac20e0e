import { expect, onTestFinished, test } from 'vitest';
import { DAY, HOUR } from '../../../common/duration.js';
import { startEngine } from '../../support/engine.js';
import { startEtcd } from '../../support/etcd.js';
import { openssl, verify } from '../../support/pki.js';

async function withRoot(options = {}) {
  const testEngine = await startEngine(options);
  onTestFinished(() => testEngine.close());
  const { client, engine, advance } = testEngine;
  const write = async (path, data = {}) => (await client.write<any>(`pki/${path}`, data)).data;
  await client.write('sys/mounts/pki', { type: 'pki', config: { max_lease_ttl: '90000h' } });
  const root = await write('root/generate/internal', {
    common_name: 'Root',
    key_type: 'ec',
    ttl: '80000h',
  });
  await write('roles/web', { allow_any_name: true, key_type: 'ec' });
  const crl = async (by = client) => (await by.read<any>('pki/cert/crl')).certificate;
  return {
    ...{ ...testEngine, write, root, crl },
    issue: (count: number, ttl: string) =>
      Promise.all(
        Array.from({ length: count }, () => write('issue/web', { common_name: 'a.test', ttl })),
      ),
    async listed(by = client) {
      const { text } = await openssl(['crl', '-in', 'crl', '-noout', '-text'], {
        crl: await crl(by),
      });
      return text.split('Serial Number').length - 1;
    },
    async after(time: number) {
      advance(time);
      await engine.runDueJobs();
      return client.read<any>('pki/tidy-status');
    },
  };
}

test('tidy removes what has expired, in pages, and nothing that is still needed', async () => {
  const { client, write, issue, listed, after } = await withRoot();
  const [short, long] = [await issue(260, '1h'), await issue(300, '500h')];
  for (const { serial_number } of [...short.slice(0, 130), long[0]])
    await write('revoke', { serial_number });
  const everything = { tidy_cert_store: true, tidy_revoked_certs: true };
  await after(2 * DAY);
  await write('tidy', everything);
  expect(await after(0)).toMatchObject({ state: 'Finished', cert_store_deleted_count: 0 });
  expect(await listed()).toBe(131);

  await after(2 * DAY);
  await write('tidy', everything);
  expect(await after(0)).toMatchObject({
    cert_store_deleted_count: 130,
    revoked_cert_deleted_count: 130,
  });
  expect(await listed()).toBe(1);
  expect(await client.list('pki/certs')).toEqual(
    expect.arrayContaining(long.map((one) => one.serial_number)),
  );
});

test('a tidy runs alone, pauses between pages, and can be cancelled', async () => {
  const { client, write, issue, after } = await withRoot();
  await issue(120, '1h');
  await after(4 * DAY);
  await write('tidy', { tidy_cert_store: true, pause_duration: '1h' });
  expect(await after(0)).toMatchObject({ state: 'Running', cert_store_deleted_count: 50 });
  expect((await client.write('pki/tidy', { tidy_acme: true })).warnings![0]).toContain('already');
  await write('tidy-cancel');
  expect(await after(DAY)).toMatchObject({ state: 'Cancelled', cert_store_deleted_count: 50 });
});

test('auto-tidy keeps its time when its settings are written again, and stops when told', async () => {
  const { write, after } = await withRoot();
  const settings = { enabled: true, tidy_cert_store: true };
  await write('config/auto-tidy', settings);
  expect((await after(11 * HOUR)).state).toBe('Inactive');
  await write('config/auto-tidy', settings);
  const first = await after(HOUR);
  const second = await after(12 * HOUR);
  expect([first.state, first.time_started < second.time_started]).toEqual(['Finished', true]);
  await write('config/auto-tidy', { enabled: false });
  expect(await after(DAY)).toEqual(second);
});

test('tidy removes an expired issuer, but neither the default nor a key', async () => {
  const { client, write, after } = await withRoot();
  const brief = { key_type: 'ec', ttl: '1h' };
  const kept = await write('root/generate/internal', { common_name: 'Default', ...brief });
  const gone = await write('root/generate/internal', { common_name: 'Old', ...brief });
  await write('config/issuers', { default: kept.issuer_id });
  await after(366 * DAY);
  await write('tidy', { tidy_expired_issuers: true });
  await after(0);
  const issuers = await client.list('pki/issuers');
  expect([issuers.length, issuers.includes(gone.issuer_id)]).toEqual([2, false]);
  expect(await client.list('pki/keys')).toHaveLength(3);
});

test('a CRL expires, unless it is rebuilt by itself', async () => {
  const { write, issue, after, root, crl, clock } = await withRoot();
  const [{ certificate }] = await issue(1, '500h');
  const check = async () =>
    verify(certificate, { root: root.certificate, crls: [await crl()], at: clock() });
  await after(4 * DAY);
  expect(await check()).toBe('CRL has expired');
  await write('config/crl', { auto_rebuild: true });
  for (let day = 0; day < 7; day++) await after(DAY);
  expect(await check()).toBe('OK');
});

test("a revocation that one replica acknowledged is in the other's CRL", async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const storage = { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } };
  const { client, replica, issue, listed } = await withRoot({ storage });
  const clients = [client, (await replica()).client];
  const all = await issue(40, '1h');
  const revoke = ({ serial_number }, n: number) =>
    clients[n % 2]!.write('pki/revoke', { serial_number });
  for (let n = 0; n < 6; n++) {
    await revoke(all[n], n);
    expect(await listed(clients[(n + 1) % 2])).toBe(n + 1);
  }
  await Promise.all(all.map(revoke));
  expect(await Promise.all(clients.map(listed))).toEqual([40, 40]);
});

test('a leaf verifies under both roots when its issuer is cross-signed, and one CRL serves both', async () => {
  const { client, write, root, clock } = await withRoot();
  const next = await write('root/rotate/internal', {
    common_name: 'Next',
    key_type: 'ec',
    ttl: '9000h',
  });
  const { csr } = await write('intermediate/cross-sign', {
    common_name: 'Next',
    key_ref: next.key_id,
  });
  const signed = await write('root/sign-intermediate', { csr, use_csr_values: true, ttl: '8000h' });
  const [cross] = (await write('intermediate/set-signed', { certificate: signed.certificate }))
    .imported_issuers;
  const leaf = await write(`issuer/${cross}/issue/web`, { common_name: 'a.test', ttl: '1h' });
  const crlOf = async (id) => (await client.read<any>(`pki/issuer/${id}/crl`)).crl;
  const underBoth = async () => {
    const trust = { crls: [await crlOf(root.issuer_id), await crlOf(next.issuer_id)], at: clock() };
    return [
      await verify(leaf.certificate, { ...trust, root: next.certificate }),
      await verify(leaf.certificate, {
        ...trust,
        root: root.certificate,
        chain: [signed.certificate],
      }),
    ];
  };
  expect(await underBoth()).toEqual(['OK', 'OK']);
  await write('revoke', { serial_number: leaf.serial_number });
  expect(await underBoth()).toEqual(['certificate revoked', 'certificate revoked']);
});
