/** The duration format, read by a field that gives its value back. */
import fc from 'fast-check';
import { type Api, FIELD_ERROR, scenario } from '../harness/scenario.js';
import { METADATA } from '../kv-differences.js';

async function roundTrip(api: Api, durations: readonly unknown[]): Promise<void> {
  const kv = await api.mount('kv-v2');
  for (const delete_version_after of durations) {
    await api.write(`${kv}/config`, { delete_version_after });
    await api.read(`${kv}/config`, METADATA);
  }
}

scenario('reads each unit', (api) =>
  roundTrip(api, [
    ...[100, '100', '60h', '1.5h', '50d', '100ms', '50ns', '5000000us', '5000000µs', '5000000μs'],
    ...['+5m', '-5m', '.5h', '5.h', '1h30m15s', '15s1h', '1h1h', '007s', '0', '', '2562047h'],
  ]),
);

const term = fc
  .tuple(fc.nat(5000), fc.option(fc.nat(999)), fc.constantFrom('ms', 's', 'm', 'h'))
  .map(([whole, fraction, unit]) => `${whole}${fraction === null ? '' : `.${fraction}`}${unit}`);
const sum = fc.array(term, { minLength: 1, maxLength: 4 }).map((terms) => terms.join(''));

scenario('reads seeded sums', (api) => roundTrip(api, fc.sample(sum, { seed: 1, numRuns: 80 })));

scenario('refuses what is no duration', async (api) => {
  const kv = await api.mount('kv-v2');
  const malformed = ['h', '-', '.', '.s', '1w', '1H', '1 h', ' 1h', '1h ', '1h30', '1h-5m', '--1s'];
  for (const delete_version_after of [...malformed, '1e3s', '1.2.3s', '2562048h', true, {}, [1]]) {
    await api.write(`${kv}/config`, { delete_version_after }, FIELD_ERROR);
  }
});

scenario('reads days and bare fractions as the documentation has them', async (api) => {
  const kv = await api.mount('kv-v2');
  const documented = { '1.5d': '36h0m0s', '1d12h': '36h0m0s', '90.5': '1m30s' };
  for (const [delete_version_after, expected] of Object.entries(documented)) {
    await api.write(`${kv}/config`, { delete_version_after }, { differs: { durations: ['*'] } });
    await api.read(`${kv}/config`, {
      compare: false,
      ours: { data: { delete_version_after: expected } },
    });
  }
});
