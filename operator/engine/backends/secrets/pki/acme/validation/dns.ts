/** Looks names up in DNS alone: no hosts file, no search domain, and no thread that could block. */
import { createHash } from 'node:crypto';
import { Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import { SECOND } from '../../../../../../../common/duration.js';
import { codeOf } from '../../../../../../../common/errors.js';
import { Problem } from '../problem.js';

const NOTHING_THERE = ['ENODATA', 'ENOTFOUND'];

export class Lookups {
  private readonly resolver = new Resolver({ timeout: 2 * SECOND, tries: 2 });

  /** With no `server`, it asks the system's. */
  constructor(
    private readonly server: string,
    private readonly signal: AbortSignal,
  ) {
    if (server) this.resolver.setServers([server]);
    signal.addEventListener('abort', () => this.resolver.cancel());
  }

  /** IPv4 first. Never empty. */
  async addresses(host: string): Promise<string[]> {
    if (isIP(host)) return [host];
    if (!this.server && /(^|\.)localhost$/.test(host)) return ['127.0.0.1', '::1'];
    this.signal.throwIfAborted();
    const answers = await Promise.allSettled([
      this.resolver.resolve4(host),
      this.resolver.resolve6(host),
    ]);
    const found = answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
    if (found.length > 0) return found;
    const [first] = answers;
    throw failure('A or AAAA record', first.status === 'rejected' ? first.reason : undefined);
  }

  async texts(name: string): Promise<string[]> {
    this.signal.throwIfAborted();
    const records = await this.resolver.resolveTxt(name).catch((error: unknown) => {
      throw failure(`TXT record at ${name}`, error);
    });
    return records.map((pieces) => pieces.join(''));
  }
}

function failure(wanted: string, error: unknown): Problem {
  const code = codeOf(error) ?? 'ENODATA';
  if (NOTHING_THERE.includes(code)) return new Problem('dns', `DNS has no ${wanted}`);
  return new Problem('dns', `the look-up of the ${wanted} failed: ${code}`);
}

/** Throws a Problem unless the record is there. What other records say is never repeated. */
export async function checkDns(lookups: Lookups, host: string, proof: string): Promise<void> {
  const name = `_acme-challenge.${host}`;
  const expected = createHash('sha256').update(proof).digest('base64url');
  if ((await lookups.texts(name)).includes(expected)) return;
  throw new Problem('incorrectResponse', `no TXT record at ${name} has the expected value`);
}
