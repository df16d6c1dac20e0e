/** The devices as this replica has them open. Storage alone says which are enabled. */
import { messageOf } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { type Clock, sleep } from '../../../../common/time.js';
import { badRequest } from '../../sdk/errors.js';
import { Channel } from './channel.js';
import { type Destination, type DeviceRecord, type Settings, settingsOf } from './devices.js';
import { EntryFormat } from './entry.js';
import { FileSink } from './file.js';
import { discardSink, type Sink, stdoutSink } from './sink.js';
import { DatagramSink, StreamSink } from './socket.js';

export interface Device {
  readonly format: EntryFormat;
  readonly channel: Channel;
}

export class Auditor {
  /** As of the newest snapshot that a request has read. */
  current: readonly Device[] = [];
  private records: readonly DeviceRecord[] | undefined;
  private revision = 0;
  /** Disabled ones too: a request on an older snapshot may still ask for them. */
  private readonly devices = new Map<string, Device>();

  constructor(
    readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  /** The devices of these records, which were read at this revision. */
  devicesOf(records: readonly DeviceRecord[], revision: number): readonly Device[] {
    if (records === this.records) return this.current;
    const devices = records.map((record) => this.deviceOf(record));
    if (revision >= this.revision) {
      this.current = devices;
      this.records = records;
      this.revision = revision;
    }
    for (const device of this.devices.values()) {
      if (!this.current.includes(device)) device.channel.retire();
    }
    return devices;
  }

  reopen(): void {
    for (const { channel } of this.current) channel.reopen();
  }

  close(): void {
    this.revision = Infinity;
    for (const { channel } of this.current) channel.retire();
  }

  private deviceOf(record: DeviceRecord): Device {
    let device = this.devices.get(record.id);
    if (!device) {
      const settings = settingsOf(record);
      const logger = this.logger.child({ device: record.path });
      device = {
        format: new EntryFormat(record.key, settings),
        channel: new Channel(sinkOf(settings.destination), settings.timeout, this.clock, logger),
      };
      this.devices.set(record.id, device);
    }
    return device;
  }
}

function sinkOf(destination: Destination): Sink {
  switch (destination.kind) {
    case 'file':
      return new FileSink(destination.path, destination.mode);
    case 'tcp':
    case 'unix':
      return new StreamSink(destination.kind, destination.address);
    case 'udp':
      return new DatagramSink(destination.address);
    case 'stdout':
      return stdoutSink;
    case 'discard':
      return discardSink;
  }
}

/** Throws a 400 unless the device opens here. It writes nothing, so it may be repeated. */
export async function tryDevice({ destination, timeout }: Settings): Promise<void> {
  const sink = sinkOf(destination);
  const done = new AbortController();
  const tooLate = async (): Promise<never> => {
    await sleep(timeout, done.signal);
    sink.interrupt?.();
    throw new Error('it does not answer');
  };
  try {
    await Promise.race([sink.open().finally(() => sink.close()), tooLate()]);
  } catch (error) {
    throw badRequest(`cannot use the audit device: ${messageOf(error)}`);
  } finally {
    done.abort();
  }
}
