/** RFC 8555, section 7.3. */
import { randomUUID } from 'node:crypto';
import { isJsonArray, type Json } from '../../../../../../../common/json.js';
import { eabPolicyOf } from '../config.js';
import type { AcmeDirectory } from '../directory.js';
import { KEY_ALGORITHMS, readJws, readKey, verifyJws } from '../jws.js';
import { malformed, Problem } from '../problem.js';
import type { Answer } from '../protocol.js';
import { charge } from '../quota.js';
import { type Account, accountKeys, accounts, bindings } from '../records.js';
import { accountUrl, type ByAccount, type ByKey, checkUsable } from '../signed.js';
import { payloadOf, signedRoute } from '../signed.js';
import { checkBinding } from './bindings.js';

const MAX_CONTACTS = 5;
const MAX_CONTACT_LENGTH = 261;

function readContact(given: Json): string[] {
  if (!isJsonArray(given) || given.length > MAX_CONTACTS) {
    throw new Problem('invalidContact', `contact must be a list of at most ${MAX_CONTACTS} URLs`);
  }
  return given.map((url) => {
    if (typeof url !== 'string' || !/^mailto:/i.test(url)) {
      throw new Problem('unsupportedContact', 'a contact must be a mailto: URL');
    }
    if (url.length > MAX_CONTACT_LENGTH || !/^mailto:[\w.+'%=&/-]+@[\w.-]+$/i.test(url)) {
      throw new Problem('invalidContact', 'a contact must be one email address, in ASCII');
    }
    return url;
  });
}

function answerWith(directory: AcmeDirectory, { id, status, contact }: Account): Answer {
  const location = accountUrl(directory, id);
  return {
    location,
    body: {
      status,
      contact: contact.length > 0 ? contact : undefined,
      orders: `${location}/orders`,
    },
  };
}

async function register(request: ByKey): Promise<Answer> {
  const { directory, signer, context } = request;
  const { storage, now } = context;
  const { onlyReturnExisting, contact: given, externalAccountBinding } = payloadOf(request);
  const keyName = directory.path + signer.thumbprint;
  const known = await storage.get(accountKeys, keyName);
  const existing = known && (await storage.get(accounts, known.account));
  if (existing) {
    checkUsable(existing, directory);
    return answerWith(directory, existing);
  }
  if (onlyReturnExisting === true) {
    throw new Problem('accountDoesNotExist', 'this directory has no account with that key');
  }

  const contact = readContact(given ?? []);
  const binding = externalAccountBinding
    ? await checkBinding(request, externalAccountBinding)
    : undefined;
  if (!binding && eabPolicyOf(directory.config) !== 'not-required') {
    throw new Problem('externalAccountRequired', 'a new account needs an external account binding');
  }
  await charge(storage, { binding }, 'accounts', 1);

  const { jwk, thumbprint } = signer;
  const account: Account = {
    ...{ id: randomUUID(), directory: directory.path, jwk, thumbprint, contact, binding },
    ...{ status: 'valid', createdAt: now, usedAt: now, orders: 0, unfinished: 0 },
  };
  storage.put(accounts, account.id, account);
  storage.put(accountKeys, keyName, { account: account.id });
  if (binding) storage.delete(bindings, binding.id);
  const { location, body } = answerWith(directory, account);
  const echoed = binding && { externalAccountBinding };
  return { status: 201, location, body: { ...body, ...echoed } };
}

export function checkOwn({ parameters, account }: ByAccount): void {
  if (parameters.kid !== undefined && parameters.kid !== account.id) {
    throw new Problem('unauthorized', 'the request is signed by another account');
  }
}

function update(request: ByAccount): Promise<Answer> {
  const { context, directory, payload = {} } = request;
  checkOwn(request);
  let { account } = request;
  if (payload.contact) account = { ...account, contact: readContact(payload.contact) };
  if (payload.status === 'deactivated') {
    account = { ...account, status: 'deactivated', closedAt: context.now };
  }
  if (account !== request.account) context.storage.put(accounts, account.id, account);
  return Promise.resolve(answerWith(directory, account));
}

/** The old key signs the request, and the new one the message inside it. */
async function changeKey(request: ByAccount): Promise<Answer> {
  const { context, directory, account, url } = request;
  const inner = readJws(payloadOf(request), KEY_ALGORITHMS);
  if (inner.header.url !== url || 'nonce' in inner.header || 'kid' in inner.header) {
    throw malformed("the inner JWS must have the outer one's url, and no nonce or kid");
  }
  const { key, jwk, thumbprint } = await readKey(inner.header.jwk);
  const change = await verifyJws(inner, key);
  if (change?.account !== accountUrl(directory, account.id)) {
    throw malformed('the inner JWS names another account');
  }
  if ((await readKey(change.oldKey)).thumbprint !== account.thumbprint) {
    throw malformed("oldKey is not the account's key");
  }
  const taken = await context.storage.get(accountKeys, directory.path + thumbprint);
  if (taken) {
    const location = accountUrl(directory, taken.account);
    throw new Problem('malformed', 'an account has that key already', { status: 409, location });
  }
  context.storage.delete(accountKeys, directory.path + account.thumbprint);
  context.storage.put(accountKeys, directory.path + thumbprint, { account: account.id });
  context.storage.put(accounts, account.id, { ...account, jwk, thumbprint });
  return answerWith(directory, account);
}

export const accountRoutes = [
  signedRoute(['new-account'], 'Register or find an ACME account.', { byKey: register }),
  signedRoute(['account/{kid}'], 'Read, update or deactivate an ACME account.', {
    byAccount: update,
  }),
  signedRoute(['key-change'], "Replace an ACME account's key.", { byAccount: changeKey }),
];
