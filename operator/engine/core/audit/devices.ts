/** The enabled devices, as they are stored, and what their options mean. */
import { formatDuration, MINUTE, SECOND } from '../../../../common/duration.js';
import { messageOf } from '../../../../common/errors.js';
import { badRequest } from '../../sdk/errors.js';
import { toBoolean, toDuration } from '../../sdk/fields.js';
import { defineTable, type Storage } from '../../storage/table.js';

export interface DeviceRecord {
  /** Random, and never used again. */
  readonly id: string;
  /** Ends in a slash. */
  readonly path: string;
  readonly type: string;
  readonly description: string;
  readonly local: boolean;
  readonly options: Readonly<Record<string, string>>;
  /** The key of its HMACs, in base64. */
  readonly key: string;
}

/** One record, so that a request learns of all devices in one cached read. */
const deviceTable = defineTable<readonly DeviceRecord[]>({ prefix: 'audit-devices', format: 1 });

const NONE: readonly DeviceRecord[] = [];

export async function enabledDevices(root: Storage): Promise<readonly DeviceRecord[]> {
  return (await root.get(deviceTable, '')) ?? NONE;
}

export function saveDevices(root: Storage, devices: readonly DeviceRecord[]): void {
  root.put(deviceTable, '', devices);
}

export type Destination =
  | { readonly kind: 'file'; readonly path: string; readonly mode: number }
  | { readonly kind: 'tcp' | 'udp' | 'unix'; readonly address: string }
  | { readonly kind: 'stdout' | 'discard' };

export interface Settings {
  readonly destination: Destination;
  readonly logRaw: boolean;
  readonly hmacAccessor: boolean;
  readonly elideLists: boolean;
  /** Milliseconds that an entry may wait for the device. */
  readonly timeout: number;
}

type Options = DeviceRecord['options'];

const COMMON = ['format', 'log_raw', 'hmac_accessor', 'elide_list_responses', 'write_timeout'];
const TYPES = new Map([
  ['file', { own: ['file_path', 'path', 'mode'], timeout: 10 * SECOND, read: fileOf }],
  ['socket', { own: ['address', 'socket_type'], timeout: 2 * SECOND, read: socketOf }],
]);

/** Throws a 400 that names the option at fault. */
export function settingsOf({ type, options }: Pick<DeviceRecord, 'type' | 'options'>): Settings {
  const known = TYPES.get(type);
  if (!known) throw badRequest(`unknown backend type: ${JSON.stringify(type)}`);
  // With text of the administrator's choice at the start of a line, a log could be a script.
  if (options.prefix) throw badRequest('audit log prefixing is not allowed');
  const names = [...known.own, ...COMMON];
  for (const [name, value] of Object.entries(options)) {
    if (value !== '' && !names.includes(name)) {
      throw badRequest(`a ${type} device has no option "${name}". It has ${names.join(', ')}`);
    }
  }
  if (options.format && options.format !== 'json') {
    throw badRequest(`unknown format type ${JSON.stringify(options.format)}`);
  }
  const option = <T>(name: string, parse: (text: string) => T, fallback: T): T => {
    try {
      return options[name] ? parse(options[name]) : fallback;
    } catch (error) {
      throw badRequest(`invalid ${name}: ${messageOf(error)}`);
    }
  };
  return {
    destination: known.read(options),
    logRaw: option('log_raw', toBoolean, false),
    hmacAccessor: option('hmac_accessor', toBoolean, true),
    elideLists: option('elide_list_responses', toBoolean, false),
    timeout: option('write_timeout', toTimeout, known.timeout),
  };
}

function toTimeout(text: string): number {
  const timeout = toDuration(text);
  if (timeout > 0 && timeout <= MINUTE) return timeout;
  throw new Error(`it must be above zero, and at most ${formatDuration(MINUTE)}`);
}

function fileOf(options: Options): Destination {
  const path = options.file_path || options.path;
  if (!path) throw badRequest('file_path is required');
  const mode = options.mode || '0600';
  if (!/^0?(6[046][04]|0+)$/.test(mode)) {
    throw badRequest('invalid mode: expected one from 0600 to 0664 that lets nobody execute');
  }
  if (/^(\/dev\/)?stdout$/i.test(path)) return { kind: 'stdout' };
  if (/^(discard|\/dev\/null)$/i.test(path)) return { kind: 'discard' };
  return { kind: 'file', path, mode: parseInt(mode, 8) };
}

function socketOf({ address, socket_type: type }: Options): Destination {
  if (!address) throw badRequest('address is required');
  const kind = type || 'tcp';
  if (kind === 'tcp' || kind === 'udp' || kind === 'unix') return { kind, address };
  throw badRequest('invalid socket_type: expected tcp, udp or unix');
}
