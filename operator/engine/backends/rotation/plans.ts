/** The controller's routes. */
import { ApiError } from '../../../../common/api/error.js';
import type { Plan } from '../../../../common/rotation/protocol.js';
import { traitsOf } from '../../../../common/rotation/targets.js';
import { listing, type RequestContext } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { route } from '../../sdk/route.js';
import { MAX_RECORDS_PER_COMMIT } from '../../sdk/storage.js';
import { parsePlan, policies, progress, progressName, progressPrefix } from './records.js';

export const planRoutes = [
  route({
    pattern: 'plans/',
    summary: 'List the RotationPolicies that have a plan.',
    handlers: { list: async ({ storage }) => listing(await storage.children(policies, '')) },
  }),
  route({
    pattern: 'plans/{name}',
    summary: "A RotationPolicy's plan, with the progress of each of its rounds.",
    fields: {
      cas: field.integer('The version that is being replaced. 0 for the first.'),
      state: field.object("The controller's own memory.", {}),
      plan: field.object('The key, and a round for each target.'),
    },
    handlers: {
      async read({ storage }, { name }) {
        const record = await storage.get(policies, name);
        if (!record) return undefined;
        const byRound = (record.plan?.rounds ?? []).map(async (round) => {
          const entries = await storage.list(progress, progressPrefix(name, round));
          return [round.id, entries.map(([, entry]) => entry)] as const;
        });
        return { data: { ...record, progress: Object.fromEntries(await Promise.all(byRound)) } };
      },
      async write(context, { name, cas, state, plan: given }) {
        if (cas === undefined) throw badRequest('missing cas');
        const plan = given && parsePlan(given);
        const before = await context.storage.get(policies, name);
        if (cas !== (before?.version ?? 0)) {
          throw new ApiError(409, 'check-and-set parameter did not match the current version');
        }
        context.storage.put(policies, name, { version: cas + 1, state, plan });
        replan(context, name, before?.plan, plan);
        return { data: { version: cas + 1 } };
      },
      async delete(context, { name }) {
        const before = await context.storage.get(policies, name);
        if (!before) return;
        context.storage.delete(policies, name);
        replan(context, name, before.plan, undefined);
      },
    },
  }),
];

/** Drops the progress that no longer counts, and tells the sidecars. */
function replan(context: RequestContext, policy: string, before?: Plan, after?: Plan): void {
  if (JSON.stringify(before) === JSON.stringify(after)) return;
  const ofDepartedPods: string[] = [];
  for (const round of before?.rounds ?? []) {
    const kept = after?.rounds.find(({ id }) => id === round.id);
    if (!kept) context.storage.discard(progress, progressPrefix(policy, round));
    if (!kept || traitsOf(round.target).isShared()) continue;
    const staying = new Set(kept.pods);
    for (const pod of round.pods) {
      if (!staying.has(pod)) ofDepartedPods.push(progressName(policy, round, pod));
    }
  }
  // What does not fit in this commit goes when its round does.
  for (const name of ofDepartedPods.slice(0, MAX_RECORDS_PER_COMMIT / 4)) {
    context.storage.delete(progress, name);
  }
  context.emit('rotation/plan', { path: 'work', policy });
}
