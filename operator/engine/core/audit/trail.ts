/** One request's two entries. It outlives the tries at the request, so a device gets each once. */
import { randomUUID } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import type { ApiRequest } from '../../../../common/api/types.js';
import type { Scope } from '../scope.js';
import type { Auditor, Device } from './auditor.js';
import { enabledDevices } from './devices.js';
import { type Facts, openEntry, type Outcome } from './entry.js';

export class Trail {
  readonly id: string = randomUUID();
  /** Of the latest try. */
  facts: Facts = {};

  private devices: readonly Device[];
  /** Those that were given the request entry, with its subject. They get the response entry. */
  private readonly told = new Map<Device, { facts: Facts; subject: string }>();
  private isRecorded = false;

  constructor(
    private readonly auditor: Auditor,
    private readonly request: ApiRequest,
  ) {
    // For a request that fails before it can read storage.
    this.devices = auditor.current;
  }

  get isActive(): boolean {
    return this.devices.length > 0 || this.told.size > 0;
  }

  /** Starts a try. A device that is enabled before it commits makes it run again. */
  async attend({ root, transaction }: Scope): Promise<void> {
    this.facts = {};
    this.devices = this.auditor.devicesOf(await enabledDevices(root), transaction.snapshot);
  }

  /** Comes before any effect, and throws unless some device has the request entry. */
  async recordRequest(refusal?: ApiError): Promise<void> {
    const { id, request, facts } = this;
    const now = this.auditor.clock();
    const untold = this.devices.filter((device) => !this.told.has(device));
    const isRecorded = await recordOnAny(untold, (device) => {
      const subject = device.format.subject(id, request, facts);
      this.told.set(device, { facts, subject });
      return openEntry('request', now, subject, facts.allowed ? undefined : refusal);
    });
    this.isRecorded ||= isRecorded;
    if (!this.isRecorded) {
      throw new ApiError(500, 'no audit device could record the request, so it was refused');
    }
  }

  /** Throws when the answer must be withheld, because no device has it. */
  async recordResponse(outcome: Outcome): Promise<void> {
    const { id, request, facts } = this;
    const now = this.auditor.clock();
    const recording = recordOnAny([...this.told.keys()], (device) => {
      const told = this.told.get(device);
      const subject =
        told?.facts === facts ? told.subject : device.format.subject(id, request, facts);
      const members = `${subject},${device.format.response(request, facts, outcome)}`;
      return openEntry('response', now, members, outcome.error);
    });
    // A request that was refused for want of a device does not wait for one again.
    if (this.isRecorded && !(await recording)) {
      throw new ApiError(
        500,
        'no audit device could record the response, so it is withheld. The request may have taken effect',
      );
    }
  }
}

/** Every device gets the entry. One that is known to fail is waited for only if no other took it. */
function recordOnAny(
  devices: readonly Device[],
  entryFor: (device: Device) => string,
): Promise<boolean> {
  const sound: Promise<boolean>[] = [];
  const failing: Promise<boolean>[] = [];
  for (const device of devices) {
    const { channel } = device;
    (channel.isFailing ? failing : sound).push(channel.record(entryFor(device)));
  }
  return anyOf(sound).then((isRecorded) => isRecorded || anyOf(failing));
}

async function anyOf(outcomes: readonly Promise<boolean>[]): Promise<boolean> {
  return (await Promise.all(outcomes)).includes(true);
}
