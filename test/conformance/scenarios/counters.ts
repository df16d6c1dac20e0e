import { scenario } from '../harness/scenario.js';

scenario('counts entities and service tokens', async (api) => {
  const totals = async () => {
    await api.read('sys/internal/counters/entities');
    await api.read('sys/internal/counters/tokens');
  };
  await totals();
  const name = api.unique('shop');
  await api.setUp(`sys/namespaces/${name}`);
  for (const prefix of ['', `${name}/`]) {
    await api.setUp(`${prefix}identity/entity`, { name: 'ada' });
    await api.setUp(`${prefix}auth/token/create`, { policies: ['default'] });
    await api.setUp(`${prefix}auth/token/create`, { policies: ['default'], type: 'batch' });
    await totals();
  }
});
