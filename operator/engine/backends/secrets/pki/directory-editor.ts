/** Adds and removes issuers and keys, and keeps what ties them together true. */
import { type KeyObject, randomUUID } from 'node:crypto';
import { type Certificate, isIssuedBy } from '../../../../../common/x509/certificate.js';
import { checkStrength, exportKey, kindOf, spkiOf } from '../../../../../common/x509/keys.js';
import { isPrivateKeyOf } from '../../../../../common/x509/signature.js';
import { isEmptySubject } from '../../../../../common/x509/subject.js';
import type { MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { rotateCrls } from './crl-edition.js';
import { authorityOf, certificateOf, checkName, directoryOf, signerAmong } from './directory.js';
import {
  directories,
  type Directory,
  type Issuer,
  type Key,
  ONLY,
  privateKeys,
  revocations,
  USAGES,
} from './records.js';
import { recordRevocation } from './revocation.js';

/** So that one commit can delete them all. */
const MAX_KEYS = 100;
const MAX_ISSUERS = 200;

export interface Added<T> {
  readonly entry: T;
  readonly isNew: boolean;
}

const spkiText = (key: KeyObject): string => spkiOf(key).toString('base64');

export class DirectoryEditor {
  private constructor(
    private readonly context: MountContext,
    public directory: Directory,
  ) {}

  static async open(context: MountContext): Promise<DirectoryEditor> {
    return new DirectoryEditor(context, await directoryOf(context.storage));
  }

  /** An issuer's change is a change of its CRL, so this rotates. */
  async save(changes: Partial<Directory> = {}): Promise<void> {
    this.change(changes);
    this.context.storage.put(directories, ONLY, this.directory);
    await rotateCrls(this.context);
  }

  /** A key that is there already keeps its id and name. */
  async addKey(key: KeyObject, name = ''): Promise<Added<Key>> {
    checkStrength(key);
    const { keys, issuers, defaultKey } = this.directory;
    const spki = spkiText(key);
    const known = keys.find((other) => other.spki === spki);
    if (known) return { entry: known, isNew: false };
    checkName('key', name, keys);
    if (keys.length >= MAX_KEYS) throw badRequest(`a mount can have at most ${MAX_KEYS} keys`);
    if (!(await isPrivateKeyOf(key, key))) throw badRequest('the private key is damaged');

    const entry: Key = { id: randomUUID(), name, type: kindOf(key).type, spki };
    const pkcs8 = exportKey(key, true).der.toString('base64');
    this.context.storage.put(privateKeys, entry.id, { pkcs8 });
    this.change({ keys: [...keys, entry], defaultKey: defaultKey || entry.id });
    for (const issuer of issuers) {
      if (issuer.keyId !== '' || spkiText(certificateOf(issuer).publicKey) !== spki) continue;
      this.update({ ...issuer, keyId: entry.id });
      this.change({ defaultIssuer: this.directory.defaultIssuer || issuer.id });
    }
    return { entry, isNew: true };
  }

  async addIssuer(
    parsed: Certificate,
    name = '',
    id: string = randomUUID(),
  ): Promise<Added<Issuer>> {
    const { keys, issuers, defaultIssuer } = this.directory;
    const certificate = parsed.der.toString('base64');
    const known = issuers.find((other) => other.certificate === certificate);
    if (known) return { entry: known, isNew: false };
    if (!parsed.isCa) throw badRequest('refusing to import a certificate that is not of a CA');
    if (isEmptySubject(parsed.subject)) throw badRequest('a CA must have a subject');
    checkName('issuer', name, issuers);
    if (issuers.length >= MAX_ISSUERS) {
      throw badRequest(`a mount can have at most ${MAX_ISSUERS} issuers`);
    }

    const spki = spkiText(parsed.publicKey);
    const authority = authorityOf(parsed);
    const signsCrls = parsed.keyUsage?.includes('CRLSign') ?? true;
    const entry: Issuer = {
      id,
      name,
      certificate,
      keyId: keys.find((key) => key.spki === spki)?.id ?? '',
      authority,
      signedBy: (await isIssuedBy(parsed, parsed))
        ? authority
        : (await signerAmong(issuers, parsed))?.authority,
      usage: USAGES.filter((usage) => signsCrls || usage !== 'crl-signing'),
      notAfterBehavior: 'err',
      revocationAlgorithm: '',
    };
    this.change({
      issuers: [...issuers, entry],
      defaultIssuer: defaultIssuer || (entry.keyId && entry.id),
    });
    await this.adopt(entry);
    const listed = `${entry.signedBy ?? ''}/${parsed.serial}`;
    const revocation = await this.context.storage.get(revocations, listed);
    return {
      entry: revocation ? await this.revoke(entry, revocation.revokedAt) : entry,
      isNew: true,
    };
  }

  update(issuer: Issuer): void {
    const { issuers } = this.directory;
    this.change({ issuers: issuers.map((other) => (other.id === issuer.id ? issuer : other)) });
  }

  /** The revocation has a record of its own, which outlasts the issuer. */
  async revoke(issuer: Issuer, revokedAt: number): Promise<Issuer> {
    const usage = issuer.usage.filter((one) => one !== 'issuing-certificates');
    const revoked = { ...issuer, usage, revokedAt };
    this.update(revoked);
    if (issuer.signedBy !== undefined && issuer.signedBy !== issuer.authority) {
      const { serial, notAfter } = certificateOf(issuer);
      await recordRevocation(this.context, issuer.signedBy, serial, { notAfter, revokedAt });
    }
    return revoked;
  }

  removeIssuer({ id }: Issuer): void {
    const { issuers, defaultIssuer } = this.directory;
    this.change({
      issuers: issuers
        .filter((other) => other.id !== id)
        .map((other) => ({ ...other, manualChain: other.manualChain?.filter((at) => at !== id) })),
      defaultIssuer: defaultIssuer === id ? '' : defaultIssuer,
    });
  }

  removeKey({ id }: Key): void {
    const { keys, issuers, defaultKey } = this.directory;
    const user = issuers.find(({ keyId }) => keyId === id);
    if (user) throw badRequest(`Failed to Delete Key.  Key in Use by Issuer: ${user.id}`);
    this.context.storage.delete(privateKeys, id);
    this.change({
      keys: keys.filter((other) => other.id !== id),
      defaultKey: defaultKey === id ? '' : defaultKey,
    });
  }

  private change(changes: Partial<Directory>): void {
    this.directory = { ...this.directory, ...changes };
  }

  /** Links the issuers that came before their parent. */
  private async adopt(parent: Issuer): Promise<void> {
    for (const orphan of this.directory.issuers.filter(({ signedBy }) => signedBy === undefined)) {
      if (!(await isIssuedBy(certificateOf(orphan), certificateOf(parent)))) continue;
      const child = { ...orphan, signedBy: parent.authority };
      this.update(child);
      if (child.revokedAt !== undefined) await this.revoke(child, child.revokedAt);
    }
  }
}
