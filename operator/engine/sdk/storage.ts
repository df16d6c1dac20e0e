/** All that a backend may take from the storage layer. */
export { NONCE_BYTES, randomNonce } from '../storage/nonce.js';
export { defineTable, derivedFrom, MAX_RECORDS_PER_COMMIT } from '../storage/table.js';
export type { Page, Storage, Table } from '../storage/table.js';
export { Turns } from '../storage/turns.js';
