/** What the ACME server stores. Times are milliseconds. */
import { defineTable } from '../../../../sdk/storage.js';
import type { ProblemDocument } from './problem.js';

export type Identifier = { readonly type: 'dns' | 'ip'; readonly value: string };
export type ChallengeType = 'http-01' | 'dns-01';

/** An external account binding that no account has used yet. */
export interface Binding {
  /** Such as `roles/web/acme/`. */
  readonly directory: string;
  readonly key: string;
  readonly createdAt: number;
}

export interface Account {
  readonly id: string;
  readonly directory: string;
  readonly jwk: Readonly<Record<string, string>>;
  readonly thumbprint: string;
  readonly status: 'valid' | 'deactivated' | 'revoked';
  readonly contact: readonly string[];
  /** An account without one is a stranger's. */
  readonly binding?: { readonly id: string; readonly createdAt: number };
  readonly createdAt: number;
  /** Of its latest order, or else of its creation. */
  readonly usedAt: number;
  /** When it stopped being valid. */
  readonly closedAt?: number;
  /** How many of its orders are stored. */
  readonly orders: number;
  /** How many identifiers those of them have that led to no certificate. */
  readonly unfinished: number;
}

export interface Order {
  /** A wildcard's value starts with `*.`. Each has the authorization of the same index. */
  readonly identifiers: readonly Identifier[];
  readonly expiresAt: number;
  readonly issued?: {
    readonly serial: string;
    readonly issuerId: string;
    readonly notAfter: number;
  };
}

/** The challenge that the client chose. */
export interface Attempt {
  readonly type: ChallengeType;
  /** Of the account's key at that time. */
  readonly thumbprint: string;
  /** How many tries have begun. */
  readonly tries: number;
  readonly error?: ProblemDocument;
  readonly validatedAt?: number;
}

export interface Authorization {
  readonly identifier: Identifier;
  readonly token: string;
  readonly status: 'pending' | 'valid' | 'invalid' | 'deactivated';
  readonly expiresAt: number;
  readonly attempt?: Attempt;
}

/** By key id. */
export const bindings = defineTable<Binding>({ prefix: 'acme/bindings/', format: 1 });
export const accounts = defineTable<Account>({ prefix: 'acme/accounts/', format: 1 });
/** By directory and thumbprint. */
export const accountKeys = defineTable<{ readonly account: string }>({
  prefix: 'acme/account-keys/',
  format: 1,
});
/** By `account/order`, so that no account can name another's. */
export const orders = defineTable<Order>({ prefix: 'acme/orders/', format: 1 });
/** By `account/order/index`. */
export const authorizations = defineTable<Authorization>({
  prefix: 'acme/authorizations/',
  format: 1,
});
/** By serial number: who ordered a certificate. */
export const holders = defineTable<{ readonly account: string }>({
  prefix: 'acme/holders/',
  format: 1,
});

export const accountOf = (name: string): string => name.slice(0, name.indexOf('/'));
