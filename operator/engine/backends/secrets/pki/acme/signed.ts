/** Establishes who signed a request, and that it is fresh and meant for this URL. */
import type { JsonObject } from '../../../../../../common/json.js';
import type { Route } from '../../../../sdk/route.js';
import { eabPolicyOf } from './config.js';
import type { AcmeDirectory } from './directory.js';
import { type AccountKey, type Jws, KEY_ALGORITHMS, keyOf } from './jws.js';
import { readJws, readKey, verifyJws } from './jws.js';
import { checkNonce } from './nonces.js';
import { malformed, Problem } from './problem.js';
import { acmeRoute, type Answer, type Exchange } from './protocol.js';
import { type Account, accounts } from './records.js';

interface Signed extends Exchange {
  readonly url: string;
  /** Undefined in a POST-as-GET. */
  readonly payload: JsonObject | undefined;
}

export interface ByAccount extends Signed {
  readonly account: Account;
}

export interface ByKey extends Signed {
  readonly signer: AccountKey;
}

interface Handlers {
  readonly byAccount?: (request: ByAccount) => Promise<Answer>;
  /** For a request that carries its own key. */
  readonly byKey?: (request: ByKey) => Promise<Answer>;
}

export const accountUrl = (directory: AcmeDirectory, id: string): string =>
  `${directory.url}account/${id}`;

export function checkUsable(account: Account, directory: AcmeDirectory): void {
  if (account.status !== 'valid') {
    throw new Problem('unauthorized', `the account is ${account.status}`);
  }
  if (!account.binding && eabPolicyOf(directory.config) === 'always-required') {
    throw new Problem('externalAccountRequired', 'the account has no external account binding');
  }
}

async function accountIn({ header }: Jws, { context, directory }: Exchange): Promise<Account> {
  const prefix = accountUrl(directory, '');
  const { kid } = header;
  const id = typeof kid === 'string' && kid.startsWith(prefix) ? kid.slice(prefix.length) : '';
  const account = /^[\da-f-]{36}$/.test(id) ? await context.storage.get(accounts, id) : undefined;
  if (account?.directory === directory.path) return account;
  throw new Problem('accountDoesNotExist', 'kid names no account of this directory');
}

async function serve(exchange: Exchange, { byAccount, byKey }: Handlers): Promise<Answer> {
  const { context, directory } = exchange;
  if (context.http && !/^application\/jose\+json\s*(;|$)/i.test(context.http.contentType ?? '')) {
    throw new Problem('malformed', 'Content-Type must be application/jose+json', { status: 415 });
  }
  const jws = readJws(context.data, KEY_ALGORITHMS);
  const { jwk, kid, nonce } = jws.header;
  const url = directory.url + context.path.slice(directory.path.length);
  if (jws.header.url !== url) throw new Problem('unauthorized', `the signed url must be ${url}`);
  const spendNonce = await checkNonce(context, directory.config.nonceKey, nonce);

  if (byAccount && kid !== undefined && jwk === undefined) {
    const account = await accountIn(jws, exchange);
    const payload = await verifyJws(jws, keyOf(account.jwk));
    // Whatever follows: a request that is refused now must not be replayed when it would pass.
    spendNonce();
    checkUsable(account, directory);
    return byAccount({ ...exchange, url, payload, account });
  }
  if (byKey && jwk !== undefined && kid === undefined) {
    const signer = await readKey(jwk);
    const payload = await verifyJws(jws, signer.key);
    const answer = await byKey({ ...exchange, url, payload, signer });
    // Anyone can make a key, so one that is refused causes no write.
    spendNonce();
    return answer;
  }
  const wanted =
    byAccount && byKey ? 'one of kid and jwk' : byKey ? 'jwk, not kid' : 'kid, not jwk';
  throw malformed(`the JWS header must have ${wanted}`);
}

export function signedRoute(endings: string[], summary: string, handlers: Handlers): Route {
  return acmeRoute('write', endings, summary, (exchange) => serve(exchange, handlers));
}

export function payloadOf({ payload }: Signed): JsonObject {
  if (!payload) throw malformed('the request needs a payload');
  return payload;
}
