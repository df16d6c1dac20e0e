/** RFC 8555, section 7.4. */
import { nameOutside } from '../../../../../../../common/x509/constraints.js';
import { chainOf } from '../../chain.js';
import { certificateOf, directoryOf, findIssuer } from '../../directory.js';
import { allowsHost, allowsIp } from '../../name-rules.js';
import { pemOf } from '../../output.js';
import { certificates } from '../../records.js';
import { formatTime } from '../../validity.js';
import type { AcmeDirectory } from '../directory.js';
import { readIdentifiers } from '../identifiers.js';
import { issueFor, namesOf } from '../issue.js';
import { bytesOf } from '../jws.js';
import { createOrder, finishOrder, type OrderStatus, statusOf } from '../orders.js';
import { malformed, notFound, Problem } from '../problem.js';
import type { Answer } from '../protocol.js';
import { type Order, orders } from '../records.js';
import { type ByAccount, payloadOf, signedRoute } from '../signed.js';
import { checkOwn } from './accounts.js';

const ORDERS_PER_PAGE = 100;

function answerWith({ url }: AcmeDirectory, id: string, order: Order, status: OrderStatus): Answer {
  const location = `${url}order/${id}`;
  return {
    location,
    body: {
      status,
      expires: formatTime(order.expiresAt),
      identifiers: order.identifiers,
      authorizations: order.identifiers.map((_one, index) => `${url}authorization/${id}-${index}`),
      finalize: `${location}/finalize`,
      certificate: order.issued && `${location}/cert`,
    },
  };
}

async function orderIn(request: ByAccount): Promise<{ id: string; name: string; order: Order }> {
  const id = request.parameters.order_id ?? '';
  const name = `${request.account.id}/${id}`;
  const order = id.length === 36 && (await request.context.storage.get(orders, name));
  if (!order) throw notFound('order');
  return { id, name, order };
}

async function create(request: ByAccount): Promise<Answer> {
  const { context, directory, account } = request;
  const payload = payloadOf(request);
  if (payload.notBefore || payload.notAfter) {
    throw malformed("notBefore and notAfter are not supported: the role sets a certificate's life");
  }
  const identifiers = readIdentifiers(payload.identifiers);
  for (const { type, value } of identifiers) {
    if (!(type === 'ip' ? allowsIp : allowsHost)(directory.role, value)) {
      throw new Problem('rejectedIdentifier', `the directory's role does not allow ${value}`);
    }
  }
  const outside = nameOutside(certificateOf(directory.issuer).extensions, namesOf(identifiers));
  if (outside) {
    throw new Problem(
      'rejectedIdentifier',
      `the issuer's name constraints do not allow ${outside}`,
    );
  }
  const [id, order] = await createOrder(context, account, identifiers);
  return { ...answerWith(directory, id, order, 'pending'), status: 201 };
}

async function read(request: ByAccount): Promise<Answer> {
  const { id, name, order } = await orderIn(request);
  return answerWith(request.directory, id, order, await statusOf(request.context, name, order));
}

async function list(request: ByAccount): Promise<Answer> {
  const { context, directory, account, parameters } = request;
  checkOwn(request);
  const folder = `${account.id}/`;
  const page = { after: folder + (parameters.after ?? '').slice(0, 36), limit: ORDERS_PER_PAGE };
  // Apart, so that spending the nonce does not depend on every record that is listed.
  return context.autonomously(async (other) => {
    const found = await other.storage.list(orders, folder, page);
    const ids: string[] = [];
    for (const [name, order] of found) {
      if ((await statusOf(other, name, order)) !== 'invalid') ids.push(name.slice(folder.length));
    }
    const last = found[ORDERS_PER_PAGE - 1]?.[0].slice(folder.length);
    return {
      body: { orders: ids.map((id) => `${directory.url}order/${id}`) },
      next: last && `${directory.url}orders/${last}`,
    };
  });
}

async function finalize(request: ByAccount): Promise<Answer> {
  const { context, directory, account } = request;
  const { id, name, order } = await orderIn(request);
  const status = await statusOf(context, name, order);
  if (status !== 'ready') throw new Problem('orderNotReady', `the order is ${status}, not ready`);
  const csr = bytesOf(payloadOf(request).csr, 'csr');
  const finished = { ...order, issued: await issueFor(request, order.identifiers, csr) };
  finishOrder(context, account, name, finished);
  context.countClient({ type: 'pki-acme', names: order.identifiers.map(({ value }) => value) });
  return answerWith(directory, id, finished, 'valid');
}

async function download(request: ByAccount): Promise<Answer> {
  const { storage } = request.context;
  const { issued } = (await orderIn(request)).order;
  if (!issued) throw new Problem('orderNotReady', 'the order has no certificate yet');
  const leaf = await storage.get(certificates, issued.serial);
  if (!leaf) throw notFound('certificate');
  const issuers = await directoryOf(storage);
  const issuer = findIssuer(issuers, issued.issuerId);
  const chain = issuer ? chainOf(issuers, issuer) : [];
  const pems = [leaf, ...chain].map((link) => `${pemOf(link)}\n`);
  const contentType = 'application/pem-certificate-chain';
  return { raw: { contentType, bytes: Buffer.from(pems.join('')) } };
}

export const orderRoutes = [
  signedRoute(['new-order'], 'Order a certificate by ACME.', { byAccount: create }),
  signedRoute(['orders', 'orders/{after}', 'account/{kid}/orders'], "List an account's orders.", {
    byAccount: list,
  }),
  signedRoute(['order/{order_id}'], 'Read an ACME order.', { byAccount: read }),
  signedRoute(['order/{order_id}/finalize'], "Sign an order's CSR.", { byAccount: finalize }),
  signedRoute(['order/{order_id}/cert'], "Download an order's chain.", { byAccount: download }),
];
