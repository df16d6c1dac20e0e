/** What a PKI mount stores. Roles and the state of tidying are beside the code that uses them. */
import type { KeyType } from '../../../../../common/x509/keys.js';
import { defineTable } from '../../../sdk/storage.js';

export const USAGES = ['crl-signing', 'issuing-certificates', 'ocsp-signing', 'read-only'] as const;
export type Usage = (typeof USAGES)[number];

export const NOT_AFTER_BEHAVIORS = ['err', 'truncate', 'permit', 'always_enforce_err'] as const;
export type NotAfterBehavior = (typeof NOT_AFTER_BEHAVIORS)[number];

export interface Urls {
  readonly issuing_certificates: readonly string[];
  readonly crl_distribution_points: readonly string[];
  readonly delta_crl_distribution_points: readonly string[];
  readonly ocsp_servers: readonly string[];
  readonly isTemplated: boolean;
}

export interface Key {
  readonly id: string;
  readonly name: string;
  readonly type: KeyType;
  /** The public key, as base64 DER. */
  readonly spki: string;
}

export interface Issuer {
  readonly id: string;
  readonly name: string;
  /** Base64 DER. */
  readonly certificate: string;
  /** Empty when the mount does not have its key. */
  readonly keyId: string;
  /**
   * A digest of its subject and key. Reissued and cross-signed certificates of one CA have the same,
   * and each vouches for all that the others have signed. So revocations are filed by this.
   */
  readonly authority: string;
  /** The authority that signed it, once the mount has seen that one's certificate. */
  readonly signedBy?: string;
  readonly usage: readonly Usage[];
  readonly notAfterBehavior: NotAfterBehavior;
  /** Issuers' ids, its own first. */
  readonly manualChain?: readonly string[];
  /** Empty for the key's default. */
  readonly revocationAlgorithm: string;
  readonly urls?: Urls;
  readonly revokedAt?: number;
}

/** All issuers and keys are in one record, so that names, defaults and chains change together. */
export interface Directory {
  readonly issuers: readonly Issuer[];
  readonly keys: readonly Key[];
  /** Ids, or empty. */
  readonly defaultIssuer: string;
  readonly defaultKey: string;
  readonly followsLatest: boolean;
}

export interface StoredCertificate {
  /** Base64 DER. */
  readonly certificate: string;
  readonly notAfter: number;
  /** That signed it. */
  readonly authority: string;
}

export interface Revocation {
  readonly revokedAt: number;
  readonly notAfter: number;
  /** The number of the first CRL that lists it. */
  readonly since: number;
}

/**
 * No CRL is stored, since one can outgrow a commit. This record changes in every commit that changes
 * what a CRL says, so all replicas derive the same list for the same number.
 */
export interface Edition {
  readonly number: number;
  readonly thisUpdate: number;
  /** For HTTP caches: a whole second, later than the change and than that of any earlier edition. */
  readonly modifiedAt: number;
  /** The number at the last rotation. A delta CRL lists what was revoked since. */
  readonly base: number;
  /** When the job that rotates is due. */
  readonly renewAt?: number;
}

/** The name in a table that has one record. */
export const ONLY = '';

export const directories = defineTable<Directory>({ prefix: 'pki-directory', format: 1 });
/** By the key's id. */
export const privateKeys = defineTable<{ readonly pkcs8: string }>({
  prefix: 'pki-keys/',
  format: 1,
});
/** By serial number. */
export const certificates = defineTable<StoredCertificate>({ prefix: 'pki-certs/', format: 1 });
/** By `<authority>/<serial number>`. */
export const revocations = defineTable<Revocation>({ prefix: 'pki-revoked/', format: 1 });
export const editions = defineTable<Edition>({ prefix: 'pki-edition', format: 1 });
