/** Seeded sequences of KV operations, on so few paths that they keep meeting each other. */
import fc from 'fast-check';
import { type Api, scenario } from '../harness/scenario.js';
import { METADATA } from '../kv-differences.js';

type Action = (api: Api, kv: string) => Promise<unknown>;

const STEPS = 150;
const path = fc.constantFrom('a', 'a/b', 'c');
const folder = fc.constantFrom('', 'a', 'c');
const version = fc.integer({ min: 0, max: 7 });
const key = fc.constantFrom('x', 'y', 'z');
const leaf = fc.oneof(fc.constant(null), fc.integer(), fc.string({ unit: 'grapheme' }));
const map = (value: fc.Arbitrary<unknown>): fc.Arbitrary<object> => fc.dictionary(key, value);
const data = map(fc.oneof(leaf, map(fc.oneof(leaf, map(leaf))), fc.array(leaf, { maxLength: 2 })));
const some = (model: Record<string, fc.Arbitrary<unknown>>): fc.Arbitrary<object> =>
  fc.record(model, { requiredKeys: [] });
const write = fc.record({
  data,
  options: fc.oneof({ weight: 3, arbitrary: fc.constant({}) }, fc.record({ cas: version })),
});
const rarely = fc.constantFrom(false, false, false, true);
const lifetime = fc.constantFrom('0s', '1h', '5h');

/** A secret never asks for fewer versions than its mount, which is `kv-max-versions`. */
const mountSettings = some({
  max_versions: fc.integer({ min: 0, max: 3 }),
  cas_required: rarely,
  delete_version_after: lifetime,
});
const secretSettings = (label: fc.Arbitrary<unknown>, after = lifetime): fc.Arbitrary<object> =>
  some({
    max_versions: fc.constantFrom(0, 3, 5),
    cas_required: rarely,
    delete_version_after: after,
    custom_metadata: map(label),
  });

function action<T extends unknown[]>(
  weight: number,
  inputs: { [K in keyof T]: fc.Arbitrary<T[K]> },
  run: (api: Api, kv: string, ...input: T) => Promise<unknown>,
): fc.WeightedArbitrary<Action> {
  const arbitrary = fc.tuple<T>(...inputs).map((input): Action => {
    return (api, kv) => run(api, kv, ...input);
  });
  return { weight, arbitrary };
}

const versions = fc.array(version, { minLength: 1, maxLength: 3 });
const change = fc.constantFrom('delete', 'undelete', 'undelete', 'destroy');
const label = fc.constantFrom('red', 'green');
/** Never `0s`, which is `kv-patch-reset`. */
const settingsPatch = secretSettings(fc.option(label), fc.constantFrom('1h', '5h'));

const v2 = fc.oneof(
  action(8, [path, write], (api, kv, at, body) => api.write(`${kv}/data/${at}`, body)),
  action(4, [path, write], (api, kv, at, body) => api.patch(`${kv}/data/${at}`, body)),
  action(3, [path], (api, kv, at) => api.read(`${kv}/data/${at}`)),
  action(3, [path, version], (api, kv, at, n) => api.read(`${kv}/data/${at}?version=${n}`)),
  action(2, [path, fc.nat(3)], (api, kv, at, n) => api.read(`${kv}/subkeys/${at}?depth=${n}`)),
  action(2, [path], (api, kv, at) => api.delete(`${kv}/data/${at}`)),
  action(6, [change, path, versions], (api, kv, how, at, versions) =>
    api.write(`${kv}/${how}/${at}`, { versions }),
  ),
  action(4, [path], (api, kv, at) => api.read(`${kv}/metadata/${at}`)),
  action(1, [path, secretSettings(label)], (api, kv, at, body) =>
    api.write(`${kv}/metadata/${at}`, body),
  ),
  action(1, [path, settingsPatch], (api, kv, at, body) => api.patch(`${kv}/metadata/${at}`, body)),
  action(1, [path], (api, kv, at) => api.delete(`${kv}/metadata/${at}`)),
  action(1, [folder], (api, kv, at) => api.list(`${kv}/metadata/${at}`)),
  action(1, [mountSettings], (api, kv, body) => api.write(`${kv}/config`, body)),
);

const v1 = fc.oneof(
  action(3, [path, data], (api, kv, at, body) => api.write(`${kv}/${at}`, body)),
  action(3, [path], (api, kv, at) => api.read(`${kv}/${at}`)),
  action(2, [path], (api, kv, at) => api.delete(`${kv}/${at}`)),
  action(2, [folder], (api, kv, at) => api.list(`${kv}/${at}`)),
);

const sequence =
  (type: string, actions: fc.Arbitrary<Action>, seed: number) =>
  async (api: Api): Promise<void> => {
    const kv = await api.mount(type);
    for (const next of fc.sample(actions, { seed, numRuns: STEPS })) await next(api, kv);
  };

scenario('version 1', sequence('kv', v1, 1));
for (let seed = 1; seed <= 8; seed++) {
  scenario(`version 2, seed ${seed}`, sequence('kv-v2', v2, seed), METADATA);
}
