import { type Api, type CallOptions, near, OPAQUE } from './harness/scenario.js';

/** What changes from run to run in the answers about a token. */
export const TOKEN_TIMES = {
  varies: {
    'data.id': OPAQUE,
    'data.accessor': OPAQUE,
    'data.ttl': near(120),
    'data.creation_time': near(120),
    'data.last_renewal_time': near(120),
  },
} satisfies CallOptions;

export const wrapped = (ttl: string): CallOptions => ({ headers: { 'X-Vault-Wrap-TTL': ttl } });

/** For a request that lacks something, where OpenBao blames itself. */
export const NOT_500 = {
  differs: { 'access-bad-input': ['status', 'errors'] },
  ours: { status: 400 },
};

export const rule = (path: string, capabilities: string, more = ''): string =>
  `path "${path}" {\n capabilities = ${JSON.stringify(capabilities.split(' '))}\n ${more}\n}\n`;

export interface Made {
  readonly token: string;
  readonly accessor: string;
  /** Calls with it. */
  readonly api: Api;
}

/** Creates a token in a step that is compared. */
export async function create(api: Api, settings: object = {}, route = 'create'): Promise<Made> {
  const { auth } = (await api.write(`auth/token/${route}`, settings)).body;
  return {
    token: auth.client_token,
    accessor: auth.accessor,
    api: api.with({ token: auth.client_token }),
  };
}
