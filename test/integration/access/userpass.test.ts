import { expect, test } from 'vitest';
import { accessEngine } from './support.js';

test('logs in with the password alone', async () => {
  const { client } = await accessEngine();
  await client.write('sys/auth/userpass', { type: 'userpass' });
  await client.write('auth/userpass/users/ann', { password: 'right' });
  const login = (password: string) => client.send('write', 'auth/userpass/login/Ann', { password });
  expect((await login('wrong')).status).toBe(400);
  expect((await login('right')).body).toMatchObject({ auth: { metadata: { username: 'ann' } } });
});
