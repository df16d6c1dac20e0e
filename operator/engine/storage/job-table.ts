/** Work to do later, in order of when it is due. */
import { createHash } from 'node:crypto';
import { defineTable } from './table.js';

export type JobRecord =
  /** Remove every key with this prefix. */
  | { readonly purge: string }
  | {
      readonly namespace: { readonly id: string; readonly path: string };
      readonly mountId: string;
      readonly name: string;
      readonly argument: string;
    };

export const jobs = defineTable<JobRecord>({ prefix: 'jobs/', format: 1 });

const TIME_DIGITS = 15;

/** The same job at the same time has the same name. */
export function jobName(job: JobRecord, at: number): string {
  const identity =
    'purge' in job ? [job.purge] : [job.namespace.id, job.mountId, job.name, job.argument];
  const digest = createHash('sha256').update(JSON.stringify(identity)).digest('base64url');
  const time = Math.min(Math.max(Math.ceil(at), 0), 10 ** TIME_DIGITS - 1);
  return `${String(time).padStart(TIME_DIGITS, '0')}/${digest}`;
}

export function dueTimeOf(name: string): number {
  return Number(name.slice(0, TIME_DIGITS));
}
