/** One reconcile of one resource: finalizer, controller, conditions, status, and when to come back. */
import { ApiError } from '../../../common/api/error.js';
import { MINUTE } from '../../../common/duration.js';
import { messageOf } from '../../../common/errors.js';
import { FINALIZER } from '../../../crds/definition.js';
import {
  type CommonStatus,
  type Kind,
  readyCondition,
  type StoredResource,
} from '../../../crds/index.js';
import { describeProblem } from '../../../crds/problems.js';
import { ConflictError } from '../../cluster/port.js';
import { conditionsFor, type Verdict } from './conditions.js';
import { parseResource, ReconcileContext, ResourceWriter } from './context.js';
import type { Next } from './queue.js';
import { type Controller, NotReady, type Services, Stalled } from './types.js';

/** Finds the drift that raises no event, such as an edited policy. */
const RESYNC = 5 * MINUTE;

interface Result extends Verdict {
  readonly next: Next;
}

export async function reconcile<K extends Kind>(
  services: Services,
  controller: Controller<K>,
  stored: StoredResource,
  follow: (topic: string) => void,
): Promise<Next> {
  const writer = new ResourceWriter(services.cluster, stored);
  const { deletionTimestamp, finalizers = [] } = stored.metadata;
  const { value: resource, problems } = parseResource<K>(stored);
  if (deletionTimestamp && (problems || !finalizers.includes(FINALIZER))) {
    // Another finalizer may hold it for long, and a spec that cannot be read deletes nothing.
    await controller.removed?.(services, stored.metadata);
    await writer.setFinalizer(FINALIZER, false);
    return 'forget';
  }
  if (problems) {
    await controller.invalid?.(services, stored);
    const message = problems.map(describeProblem).join('; ');
    return report(
      services,
      writer,
      { ...stored.status },
      failure(new Stalled('InvalidSpec', message)),
    );
  }

  const context = new ReconcileContext(services, resource, writer, follow);
  const { spec }: { spec: object } = resource;
  const deletesData = 'deletionPolicy' in spec && spec.deletionPolicy === 'Delete';
  let result: Result;
  try {
    if (deletionTimestamp) {
      // Access ends first, since deleting the data can fail for as long as it likes.
      await controller.removed?.(services, stored.metadata);
      if (deletesData) await controller.deleteData?.(context);
      await writer.setFinalizer(FINALIZER, false);
      return 'forget';
    }
    await writer.setFinalizer(FINALIZER, deletesData);
    const { message, requeueAfter } = await controller.reconcile(context);
    result = { state: 'ready', reason: 'Reconciled', message, next: after(requeueAfter) };
  } catch (error) {
    if (error instanceof ConflictError) {
      await context.saveStatus();
      throw error;
    }
    result = failure(error);
  }
  return report(services, writer, context.status, result);
}

function after(milliseconds = RESYNC): Next {
  return { after: Math.min(milliseconds, RESYNC) };
}

function failure(error: unknown): Result {
  const message = messageOf(error);
  if (error instanceof NotReady) {
    const state = error instanceof Stalled ? 'stalled' : 'waiting';
    return { state, reason: error.reason, message, next: after(error.requeueAfter) };
  }
  const reason = error instanceof ApiError ? 'EngineError' : 'Error';
  return { state: 'waiting', reason, message: `Will try again after: ${message}`, next: 'retry' };
}

async function report(
  { cluster, clock, logger }: Services,
  writer: ResourceWriter,
  status: CommonStatus,
  result: Result,
): Promise<Next> {
  const { generation } = writer.stored.metadata;
  const before = readyCondition(writer.stored.status);
  const conditions = conditionsFor(result, status.conditions ?? [], generation, clock());
  await writer.saveStatus({ ...status, observedGeneration: generation, conditions });

  const { state, reason, message } = result;
  if (before?.reason !== reason) {
    const type = state === 'ready' ? 'Normal' : 'Warning';
    cluster.recordEvent(writer.stored, { type, reason, message });
    // Resources that are applied together wait for each other for a moment, which is no news.
    const isBrief = reason === 'StoreNotReady' || reason === 'TargetNotReady';
    const level = state === 'stalled' || result.next === 'retry' ? 'warn' : 'info';
    logger[isBrief ? 'debug' : level]({ reason }, message);
  }
  return result.next;
}
