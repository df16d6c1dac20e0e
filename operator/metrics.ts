/** Any pod can read these, so no label names a namespace, a resource or a path. */
import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Transport } from '../common/api/types.js';
import { SECOND } from '../common/duration.js';
import { VERSION } from '../common/version.js';
import { KINDS, readyCondition, type StatusOf, type StoredResource } from '../crds/index.js';
import { RETIRED_VERSION_NEEDED } from '../crds/rotation-policy.js';
import type { Cluster } from './cluster/port.js';
import type { StorageUse } from './engine/storage/capacity.js';
import { RESOURCES } from './http/limits.js';
import type { Load } from './http/load.js';
import type { Webhook } from './webhook/router.js';

/** Read at each scrape. */
export interface MetricSources {
  readonly load: Load;
  readonly isReady: () => Promise<boolean>;
  readonly isClockInDoubt?: () => boolean;
  /** Undefined while another replica leads. */
  readonly leading: () => Cluster | undefined;
  /** When each certificate ends. */
  readonly expiries: () => Readonly<Record<string, number>>;
  /** Gives undefined while the replica is sealed, or cannot measure storage. */
  readonly storageUse?: () => Promise<StorageUse | undefined>;
}

export class Metrics {
  readonly registry = new Registry();

  private readonly requests = new Counter({
    name: 'keyturn_api_requests_total',
    help: 'Calls to the API, by operation and HTTP status.',
    labelNames: ['operation', 'code'],
    registers: [this.registry],
  });

  private readonly durations = new Histogram({
    name: 'keyturn_api_request_duration_seconds',
    help: 'Time that the engine took to answer a call.',
    labelNames: ['operation'],
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5],
    registers: [this.registry],
  });

  private readonly admissions = new Counter({
    name: 'keyturn_admissions_total',
    help: 'Answers of the admission webhooks.',
    labelNames: ['webhook', 'allowed'],
    registers: [this.registry],
  });

  constructor({ load, isReady, isClockInDoubt, leading, expiries, storageUse }: MetricSources) {
    collectDefaultMetrics({ register: this.registry });
    this.report(load);
    this.reportStorage(storageUse);
    this.gauge('build_info', 'Always 1.', ['version'], (gauge) =>
      gauge.set({ version: VERSION }, 1),
    );
    this.gauge('ready', '1 while this replica can serve.', [], async (gauge) => {
      gauge.set(Number(await isReady()));
    });
    this.gauge(
      'clock_in_doubt',
      '1 while this replica does no work because its clock may be wrong.',
      [],
      (gauge) => gauge.set(isClockInDoubt?.() ? 1 : 0),
    );
    this.gauge('leader', '1 while this replica runs the controllers.', [], (gauge) => {
      gauge.set(leading() ? 1 : 0);
    });
    this.gauge(
      'resources',
      'Resources, from the leader only.',
      ['kind', 'ready', 'reason'],
      (gauge) => {
        for (const { kind, status } of KINDS.flatMap((each) => leading()?.list(each) ?? [])) {
          const { status: ready, reason = 'Pending' } = readyCondition(status) ?? {};
          gauge.inc({ kind, ready: String(ready === 'True'), reason });
        }
      },
    );
    this.reportRotations(() => leading()?.list('RotationPolicy') ?? []);
    this.gauge(
      'certificate_expiry_timestamp_seconds',
      'When a certificate in use ends.',
      ['certificate'],
      (gauge) => {
        for (const [certificate, time] of Object.entries(expiries())) {
          gauge.set({ certificate }, time / SECOND);
        }
      },
    );
  }

  measured(handle: Transport): Transport {
    return async (request) => {
      const { operation } = request;
      const started = performance.now();
      const response = await handle(request);
      this.durations.observe({ operation }, (performance.now() - started) / SECOND);
      this.requests.inc({ operation, code: response.status });
      return response;
    };
  }

  readonly answered = (webhook: Webhook, allowed: boolean): void => {
    this.admissions.inc({ webhook, allowed: String(allowed) });
  };

  private reportRotations(policies: () => readonly StoredResource[]): void {
    const statuses = (): StatusOf<'RotationPolicy'>[] =>
      policies().map(({ status = {} }) => status as StatusOf<'RotationPolicy'>);
    this.gauge(
      'rotations_blocked',
      'RotationPolicies that something is in the way of, by reason. From the leader only.',
      ['reason'],
      (gauge) => {
        for (const { blockedBy = [] } of statuses()) {
          for (const reason of new Set(blockedBy.map((it) => it.reason))) gauge.inc({ reason });
        }
      },
    );
    this.gauge(
      'retired_versions_needed',
      'RotationPolicies whose key refused a retired version in the last day. From the leader only.',
      [],
      (gauge) => {
        const conditions = statuses().flatMap((status) => status.conditions ?? []);
        gauge.set(conditions.filter(({ type }) => type === RETIRED_VERSION_NEEDED).length);
      },
    );
  }

  private reportStorage(storageUse: MetricSources['storageUse']): void {
    this.gauge(
      'storage_bytes',
      'What is taken of storage, and the limit at which ordinary writes stop.',
      ['measure'],
      async (gauge) => {
        const use = await storageUse?.();
        if (!use) return;
        gauge.set({ measure: 'taken' }, use.takenBytes);
        if (use.limitBytes < Infinity) gauge.set({ measure: 'limit' }, use.limitBytes);
      },
    );
    this.gauge(
      'storage_state',
      '1 for the state that storage is in: ok, nearly_full or full.',
      ['state'],
      async (gauge) => {
        const use = await storageUse?.();
        if (use) gauge.set({ state: use.state }, 1);
      },
    );
  }

  private report({ budgets }: Load): void {
    this.gauge('load', 'What is in use of a limited resource.', ['resource'], (gauge) => {
      for (const resource of RESOURCES) gauge.set({ resource }, budgets[resource].used);
    });
    this.gauge('load_limit', 'The limit of that resource.', ['resource'], (gauge) => {
      for (const resource of RESOURCES) gauge.set({ resource }, budgets[resource].limit);
    });
    const refusals: Counter = new Counter({
      name: 'keyturn_overload_refusals_total',
      help: 'Calls refused and connections dropped, by the resource that had run out.',
      labelNames: ['resource'],
      registers: [this.registry],
      collect: () => {
        refusals.reset();
        for (const resource of RESOURCES) refusals.inc({ resource }, budgets[resource].refusals);
      },
    });
  }

  private gauge(
    name: string,
    help: string,
    labelNames: string[],
    fill: (gauge: Gauge) => void | Promise<void>,
  ): void {
    const gauge: Gauge = new Gauge({
      name: `keyturn_${name}`,
      help,
      labelNames,
      registers: [this.registry],
      collect: () => {
        gauge.reset();
        return fill(gauge);
      },
    });
  }
}
