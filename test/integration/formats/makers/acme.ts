/** The ACME server: settings, bindings, accounts, and orders that are open and finished. */
import { AcmeClient, csrFor, into, ORIGIN } from '../../../support/acme.js';
import { startDns } from '../../../support/dns.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ engine, probes, probe, write }) => {
  let proof = '';
  const dns = await startDns(() => [proof]);
  await write('sys/mounts/pki', { type: 'pki', config: { max_lease_ttl: '9000h' } });
  await write('pki/root/generate/internal', { common_name: 'Root', key_type: 'ec', ttl: '8000h' });
  await write('pki/config/cluster', { path: `${ORIGIN}shop/main/pki` });
  await write('pki/config/acme', { enabled: true, dns_resolver: dns.address, max_ttl: '240h' });
  const newClient = () => new AcmeClient(`${ORIGIN}shop/main/pki/acme`, into(engine));
  const [stranger, bound] = [newClient(), newClient()];
  await stranger.register({ contact: ['mailto:ops@shop.test'] });
  await bound.register(await bound.binding((await write('pki/acme/new-eab')).data));
  await write('pki/acme/new-eab');

  const { body: order, headers } = await stranger.order('*.shop.test');
  const [challenge] = (await stranger.post(order.authorizations[0])).body.challenges;
  proof = (await stranger.proofs(challenge.token)).dns;
  await stranger.post(challenge.url, {});
  while ((await stranger.post(headers.location!)).body.status === 'pending')
    await engine.runDueJobs();
  await stranger.post(order.finalize, { csr: await csrFor(['*.shop.test']) });
  // No challenge is left under way, and so whoever opens this store sends nothing.
  await bound.order('www.shop.test', '10.0.0.1');
  dns.close();

  probe('read', 'pki/config/acme');
  probe('list', 'pki/eab');
  for (const { kid } of [stranger, bound])
    probe('read', `pki/acme/mgmt/account/keyid/${kid!.slice(-36)}`);

  // A nonce that was given out is still good, and one that was spent is still spent.
  const [fresh, spent] = [await stranger.sign('orders'), await stranger.sign('orders')];
  await stranger.send('POST', stranger.url('orders'), spent);
  const anonymous = { operation: 'write', namespace: 'shop/main' } as const;
  for (const data of [fresh, spent])
    probes.push({ ...anonymous, path: 'pki/acme/orders', data: data as any });
  const lookUp = await bound.sign('new-account', { onlyReturnExisting: true });
  probes.push({ ...anonymous, path: 'pki/acme/new-account', data: lookUp as any });
});
