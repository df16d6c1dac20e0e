/** An event as a WebSocket message: a CloudEvent in JSON, or Vault's EventReceived in protobuf. */
import protobuf from 'protobufjs';
import type { ApiEvent } from '../../common/api/types.js';
import { derivedFrom } from '../engine/storage/table.js';

/** Field numbers are Vault's, but for `revision`. Metadata is a google.protobuf.Struct of strings. */
const SCHEMA = `
  syntax = "proto3";
  message Value { oneof kind { string string_value = 3; } }
  message Struct { map<string, Value> fields = 1; }
  message Data { string id = 1; Struct metadata = 2; }
  message Plugin {
    string mount_class = 1; string mount_accessor = 2; string mount_path = 3; string plugin = 4;
  }
  message EventReceived {
    Data event = 1; string namespace = 2; string event_type = 3; Plugin plugin_info = 4;
    string revision = 1000;
  }`;

const EventReceived = protobuf.parse(SCHEMA, { keepCase: true }).root.lookupType('EventReceived');

function toProtobuf({ data, revision }: ApiEvent): Uint8Array {
  const fields = Object.fromEntries(
    Object.entries(data.event.metadata).map(([name, text]) => [name, { string_value: text }]),
  );
  const event = { id: data.event.id, metadata: { fields } };
  return EventReceived.encode({ ...data, event, revision }).finish();
}

/** However many subscribers hear an event, it is encoded once. */
export const encodeEvent = {
  json: derivedFrom((event: ApiEvent) => Buffer.from(`${JSON.stringify(event)}\n`)),
  protobuf: derivedFrom(toProtobuf),
};
