import { eabPolicyOf } from '../config.js';
import { acmeRoute } from '../protocol.js';

export const directoryRoutes = [
  acmeRoute('read', ['directory'], 'Read an ACME directory.', ({ directory: { url, config } }) => ({
    body: {
      newNonce: `${url}new-nonce`,
      newAccount: `${url}new-account`,
      newOrder: `${url}new-order`,
      revokeCert: `${url}revoke-cert`,
      keyChange: `${url}key-change`,
      meta: { externalAccountRequired: eabPolicyOf(config) !== 'not-required' },
    },
  })),
  acmeRoute('read', ['new-nonce'], 'Get an ACME nonce.', ({ context }) => ({
    status: context.http?.method === 'HEAD' ? 200 : 204,
  })),
];
