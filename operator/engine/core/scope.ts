/** A transaction, as the engine's parts are given it. */
import { randomUUID } from 'node:crypto';
import type { Job, Mount, MountContext, Namespace } from '../sdk/context.js';
import { jobName, type JobRecord, jobs } from '../storage/job-table.js';
import type { Transaction } from '../storage/transaction.js';
import { View } from '../storage/view.js';
import { readBackupState } from './backup/receipts.js';
import type { Scope } from './context.js';
import { storedEvent } from './events/event.js';
import { builtInMount, mountStorage } from './mounts/table.js';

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
