/** Anyone who reaches the pod can read these, so no label holds a secret's path, key or value. */
import type { Server, ServerResponse } from 'node:http';
import type { Subscribe } from '../common/api/types.js';

const HELP = {
  ready: 'Whether the pod has logged in and every file has been rendered.',
  logins_total: 'Attempts to log in.',
  event_stream_open: 'Whether changes are being pushed.',
  renders_total: 'Attempts to render a file.',
  file_current: "Whether the file's last render succeeded.",
  file_checked_timestamp_seconds: 'When the file was last known to be current.',
  file_version: 'The version of the KV secret that the file holds.',
  certificate_expiry_timestamp_seconds: 'When the certificate in the file expires.',
  notifications_total: 'Attempts to tell the app of a change.',
  proxy_requests_total: "The app's calls to the API.",
};

type Name = keyof typeof HELP;
type Labels = Readonly<Record<string, string>>;

/** Plain numbers until the first scrape: most pods are never scraped, and need not load a library. */
export class Metrics {
  private readonly samples = new Map<string, { name: Name; labels: Labels; value: number }>();

  constructor() {
    this.set('ready', 0);
    this.set('event_stream_open', 0);
  }

  set(name: Name, value: number, labels: Labels = {}): void {
    this.samples.set(keyOf(name, labels), { name, labels, value });
  }

  add(name: Name, labels: Labels): void {
    this.set(name, (this.samples.get(keyOf(name, labels))?.value ?? 0) + 1, labels);
  }

  observeProxy(proxy: Server): void {
    const count = (response: ServerResponse): void =>
      this.add('proxy_requests_total', { code: String(response.statusCode) });
    proxy.on('request', (_request, response) => response.on('finish', () => count(response)));
  }

  observeStreams(subscribe: Subscribe): Subscribe {
    return async (request, onEvent) => {
      const subscription = await subscribe(request, onEvent);
      this.set('event_stream_open', 1);
      void subscription.closed.then(() => this.set('event_stream_open', 0));
      return subscription;
    };
  }

  async scrape(): Promise<{ type: string; text: string }> {
    const { Counter, Gauge, Registry } = await import('prom-client');
    const registry = new Registry();
    for (const [name, help] of Object.entries(HELP)) {
      const samples = [...this.samples.values()].filter((sample) => sample.name === name);
      if (!samples[0]) continue;
      const labelNames = Object.keys(samples[0].labels);
      const options = { name: `keyturn_sidecar_${name}`, help, labelNames, registers: [registry] };
      const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
      for (const { labels, value } of samples) metric.inc(labels, value);
    }
    return { type: registry.contentType, text: await registry.metrics() };
  }
}

function keyOf(name: Name, labels: Labels): string {
  return `${name} ${Object.values(labels).join(' ')}`;
}
