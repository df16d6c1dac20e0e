/** A tidy is a chain of jobs with its place in storage, so it outlives the replica that began it. */
import { HOUR, MINUTE, parseDuration } from '../../../../../../common/duration.js';
import type { Job, MountContext } from '../../../../sdk/context.js';
import { defineTable, type Storage } from '../../../../sdk/storage.js';
import { ONLY } from '../records.js';
import { DEFAULT_TIDY, type TidySettings } from './settings.js';
import { type Counts, NO_COUNTS, runStage, type StageName, STAGES } from './stages.js';

export interface TidyRun {
  readonly settings: TidySettings;
  readonly state: 'Running' | 'Finished' | 'Cancelled';
  readonly startedAt: number;
  /** The stages that are left, and the place in the first. */
  readonly stages: readonly StageName[];
  readonly after: string;
  /** When its next page is due, or when it ended. */
  readonly at: number;
  readonly counts: Counts;
}

export interface AutoTidy {
  readonly enabled: boolean;
  readonly interval: number;
  readonly settings: TidySettings;
  readonly dueAt?: number;
}

const runs = defineTable<TidyRun>({ prefix: 'pki-tidy', format: 1 });
const autoTidies = defineTable<AutoTidy>({ prefix: 'pki-config/auto-tidy', format: 1 });

const pageJob = (at: number): Job => ({ name: 'tidy', argument: '', at });
const autoJob = (at: number): Job => ({ name: 'auto-tidy', argument: '', at });

export function lastTidy(storage: Storage): Promise<TidyRun | undefined> {
  return storage.get(runs, ONLY);
}

function save(context: MountContext, run: Omit<TidyRun, 'state' | 'at'>, pause: number): void {
  const isOver = run.stages.length === 0;
  const at = context.now + (isOver ? 0 : pause);
  context.storage.put(runs, ONLY, { ...run, at, state: isOver ? 'Finished' : 'Running' });
  if (!isOver) context.schedule(pageJob(at));
}

/** False when one is running already. */
export async function startTidy(context: MountContext, settings: TidySettings): Promise<boolean> {
  if ((await lastTidy(context.storage))?.state === 'Running') return false;
  const stages = (Object.keys(STAGES) as StageName[]).filter((name) => settings[name]);
  save(context, { settings, stages, after: '', startedAt: context.now, counts: NO_COUNTS }, 0);
  return true;
}

/** Undefined when none is running. */
export async function cancelTidy(context: MountContext): Promise<TidyRun | undefined> {
  const run = await lastTidy(context.storage);
  if (run?.state !== 'Running') return undefined;
  const cancelled: TidyRun = { ...run, state: 'Cancelled', at: context.now };
  context.unschedule(pageJob(run.at));
  context.storage.put(runs, ONLY, cancelled);
  return cancelled;
}

async function tidyPage(context: MountContext): Promise<void> {
  const run = await lastTidy(context.storage);
  const [stage, ...later] = run?.stages ?? [];
  if (run?.state !== 'Running' || !stage) return;
  const { next, counts: added = {} } = await runStage(stage, context, run.settings, run.after);
  const counts = { ...run.counts };
  for (const name of Object.keys(counts) as (keyof Counts)[]) counts[name] += added[name] ?? 0;
  const place = { stages: next === undefined ? later : run.stages, after: next ?? '' };
  save(context, { ...run, ...place, counts }, parseDuration(run.settings.pause_duration));
}

export async function autoTidyOf(storage: Storage): Promise<AutoTidy> {
  const stored = await storage.get(autoTidies, ONLY);
  return stored ?? { enabled: false, interval: 12 * HOUR, settings: DEFAULT_TIDY };
}

/** The next run is never put off, or settings that are written again and again would prevent it. */
export function saveAutoTidy(context: MountContext, auto: AutoTidy): void {
  const afterInterval = context.now + Math.max(auto.interval, MINUTE);
  const dueAt = auto.enabled ? Math.min(afterInterval, auto.dueAt ?? Infinity) : undefined;
  if (auto.dueAt !== undefined) context.unschedule(autoJob(auto.dueAt));
  if (dueAt !== undefined) context.schedule(autoJob(dueAt));
  context.storage.put(autoTidies, ONLY, { ...auto, dueAt });
}

async function autoTidy(context: MountContext): Promise<void> {
  const auto = await autoTidyOf(context.storage);
  if (!auto.enabled) return;
  await startTidy(context, auto.settings);
  saveAutoTidy(context, { ...auto, dueAt: undefined });
}

export const tidyJobs = { tidy: tidyPage, 'auto-tidy': autoTidy };
