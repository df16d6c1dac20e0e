/** The part of etcd's KV service that the store uses. Field numbers are those of its rpc.proto. */
import protobuf from 'protobufjs';
import type { Method } from './channel.js';

const SCHEMA = `
  syntax = "proto3";
  message Header { int64 revision = 3; }
  message KeyValue { bytes key = 1; int64 mod_revision = 3; bytes value = 5; }
  message RangeRequest {
    bytes key = 1; bytes range_end = 2; int64 limit = 3; int64 revision = 4; bool keys_only = 8;
  }
  message RangeResponse { Header header = 1; repeated KeyValue kvs = 2; }
  message Compare {
    int32 result = 1; int32 target = 2; bytes key = 3; bytes range_end = 64;
    oneof target_union { int64 mod_revision = 6; }
  }
  message Put { bytes key = 1; bytes value = 2; }
  message Delete { bytes key = 1; }
  message Operation {
    oneof request { RangeRequest request_range = 1; Put request_put = 2; Delete request_delete_range = 3; }
  }
  message Result { RangeResponse response_range = 1; }
  message TxnRequest { repeated Compare compare = 1; repeated Operation success = 2; }
  message TxnResponse { Header header = 1; bool succeeded = 2; }
  message RangesResponse { Header header = 1; repeated Result responses = 3; }`;

const { root } = protobuf.parse(SCHEMA, { keepCase: true });

/** Values of the enums in a Compare. */
export const EQUAL = 0;
export const LESS = 2;
export const MOD_REVISION = 2;

type Int64 = Parameters<typeof protobuf.util.LongBits.from>[0];

export function numberOf(value: Int64): number {
  return protobuf.util.LongBits.from(value).toNumber();
}

export interface RangeRequest {
  readonly key: Buffer;
  readonly range_end?: Buffer;
  readonly limit?: number;
  readonly revision?: number;
  readonly keys_only?: boolean;
}

export interface KeyValue {
  readonly key: Buffer;
  readonly mod_revision: Int64;
  /** An empty array, and no Buffer, when etcd left it out. */
  readonly value: Buffer | readonly [];
}

export interface RangeResponse {
  readonly header: { readonly revision: Int64 };
  readonly kvs: readonly KeyValue[];
}

export interface Compare {
  readonly result: number;
  readonly target: number;
  readonly key: Buffer;
  readonly range_end?: Buffer;
  readonly mod_revision: number;
}

export type Operation =
  | { readonly request_put: { readonly key: Buffer; readonly value: Buffer } }
  | { readonly request_delete_range: { readonly key: Buffer } };

interface TxnRequest {
  readonly compare: readonly Compare[];
  readonly success: readonly Operation[];
}

interface TxnResponse {
  readonly header: { readonly revision: Int64 };
  readonly succeeded: boolean;
}

/** A transaction that only reads. */
interface RangesRequest {
  readonly success: readonly { readonly request_range: RangeRequest }[];
}

export interface RangesResponse {
  readonly header: { readonly revision: Int64 };
  readonly responses: readonly { readonly response_range: RangeResponse | null }[];
}

/** Changes nothing, so it may be sent again. */
export type Read<Request, Response> = Method<Request, Response> & { readonly reads: true };

function method<Request extends object, Response>(
  name: string,
  response = `${name}Response`,
): Method<Request, Response> {
  const requests = root.lookupType(`${name}Request`);
  const responses = root.lookupType(response);
  return {
    path: `/etcdserverpb.KV/${name}`,
    encode: (request) => requests.encode(request).finish(),
    decode: (bytes) => responses.decode(bytes) as Response,
  };
}

export const RANGE: Read<RangeRequest, RangeResponse> = { ...method('Range'), reads: true };
export const RANGES: Read<RangesRequest, RangesResponse> = {
  ...method('Txn', 'RangesResponse'),
  reads: true,
};
export const TXN = method<TxnRequest, TxnResponse>('Txn');
