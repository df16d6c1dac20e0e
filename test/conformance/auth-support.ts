import { type CallOptions, UUID } from './harness/scenario.js';

/** For a mistake in a request, where OpenBao blames itself. */
export const BAD_INPUT = {
  differs: { 'auth-bad-input': ['status', 'errors'] },
  ours: { status: 400 },
};

/** For reading a user or a role. */
export const TERMS = { differs: { 'bind-ip': ['data.token_strictly_bind_ip'] } };

export const LOGIN: CallOptions = { token: null, varies: { 'auth.entity_id': UUID } };

export const TIDY = {
  differs: { 'token-warnings': { 'warnings.0': /^(Tidy operation successfully started\.)/ } },
};
