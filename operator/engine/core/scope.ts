/** A transaction, as the engine's parts are given it. */
import { randomUUID } from 'node:crypto';
import type { Job, Mount, MountContext, Namespace, OtherClient } from '../sdk/context.js';
import { jobName, type JobRecord, jobs } from '../storage/job-table.js';
import type { Storage } from '../storage/table.js';
import type { Transaction } from '../storage/transaction.js';
import { View } from '../storage/view.js';
import { readBackupState } from './backup/receipts.js';
import { storedEvent } from './events/event.js';
import { builtInMount, type BuiltInPath, mountStorage } from './mounts/table.js';
import type { Token } from './token.js';

export interface MountClient {
  readonly other: OtherClient;
  readonly namespace: Namespace;
  readonly mount: Mount;
}

/** A token that was issued, or a client that a mount knows in another way. */
export type ActiveClient = Token | MountClient;

/** One transaction on the whole store. */
export interface Scope {
  /** For the seal and the keyring, which lie outside `root`. */
  readonly transaction: Transaction;
  readonly root: Storage;
  readonly now: number;
  /** Those to count as active once a request has committed. */
  readonly clients: ActiveClient[];
  /** The same transaction, as a mount sees it. */
  readonly mounted: (namespace: Namespace, mount: Mount) => MountContext;
  /** The same transaction, as a built-in mount sees it: to schedule that backend's jobs. */
  readonly builtIn: (namespace: Namespace, path: BuiltInPath) => MountContext;
}

export function scopeOf(transaction: Transaction, now: number): Scope {
  const root = new View(transaction);

  const mounted = (namespace: Namespace, mount: Mount): MountContext => {
    const recordOf = ({ name, argument }: Job): JobRecord => ({
      namespace: { id: namespace.id, path: namespace.path },
      mountId: mount.id,
      name,
      argument,
    });
    return {
      namespace,
      mount,
      now,
      storage: mountStorage(root, namespace, mount),
      emit: (type, metadata) => {
        const id = randomUUID();
        transaction.events.push(storedEvent({ id, type, metadata, namespace, mount, now }));
      },
      schedule: (job) => root.put(jobs, jobName(recordOf(job), job.at), recordOf(job)),
      unschedule: (job) => root.delete(jobs, jobName(recordOf(job), job.at)),
      backups: () => readBackupState(transaction),
    };
  };

  return {
    transaction,
    root,
    now,
    clients: [],
    mounted,
    builtIn: (namespace, path) => mounted(namespace, builtInMount(namespace, path)),
  };
}
