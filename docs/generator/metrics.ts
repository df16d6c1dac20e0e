import { load } from 'js-yaml';
import ts from 'typescript';
import { Metrics, type MetricSources } from '../../operator/metrics.js';
import { code, type Page, prose, table } from './markdown.js';
import { literalsOf, nodesOf, read, sourceFiles } from './sources.js';

const ALERTS = 'charts/keyturn/alerts.yaml';
const COLUMNS = ['Metric', 'Type', 'Labels', 'Meaning'];

interface Declared {
  readonly name: string;
  readonly type: string;
  readonly help: string;
  readonly labelNames: readonly string[];
}

interface Alert {
  readonly alert: string;
  readonly expr: string;
  readonly for?: string;
  readonly labels: { readonly severity: string };
  readonly annotations: { readonly summary: string };
}

function operatorMetrics(): Declared[] {
  // The sources are read only by a scrape.
  const { registry } = new Metrics({ load: {} } as unknown as MetricSources);
  const declared = registry.getMetricsAsArray() as unknown as Declared[];
  return declared.filter(({ name }) => name.startsWith('keyturn_'));
}

/** The sidecar declares only its help texts, so the labels come from the calls that record. */
function sidecarMetrics(): Declared[] {
  const calls = sourceFiles('sidecar').flatMap(nodesOf).filter(ts.isCallExpression);
  const labelsOf = (name: string): string[] =>
    calls
      .filter((call) => literalsOf(call.arguments[0]).includes(name))
      .flatMap((call) => call.arguments.filter(ts.isObjectLiteralExpression))
      .flatMap(({ properties }) => properties.flatMap((label) => label.name?.getText() ?? []));
  const helps = nodesOf('sidecar/metrics.ts')
    .filter(ts.isPropertyAssignment)
    .filter(({ parent: { parent } }) => /^HELP\b/.test(parent.getText()));
  return helps.map((help) => {
    const name = help.name.getText();
    return {
      name: `keyturn_sidecar_${name}`,
      type: name.endsWith('_total') ? 'counter' : 'gauge',
      help: literalsOf(help.initializer).join(),
      labelNames: [...new Set(labelsOf(name))],
    };
  });
}

function rowOf({ name, type, labelNames, help }: Declared): string[] {
  return [code(name), type, labelNames.map(code).join(', '), prose(help)];
}

function alertRows(): string[][] {
  const { groups } = load(read(ALERTS)) as { groups: { rules: Alert[] }[] };
  return groups
    .flatMap(({ rules }) => rules)
    .map((rule) => [
      code(rule.alert),
      rule.labels.severity,
      prose(rule.annotations.summary.replace(/\{\{ \$(?:labels\.)?(\w+) \}\}/g, '`<$1>`')),
      code(rule.expr) + (rule.for ? ` for ${rule.for}` : ''),
    ]);
}

export function metrics(): Page {
  const sidecar = sidecarMetrics();
  return {
    file: 'metrics.md',
    title: 'Metrics and alerts',
    source: `\`operator/metrics.ts\`, \`sidecar/metrics.ts\` and ${code(ALERTS)}`,
    blocks: [
      '## The operator',
      'Each replica serves `/metrics` over HTTPS on port 8200. It needs no token, so no label names ' +
        "a namespace, a resource or a path. Node's `process_*` and `nodejs_*` metrics are there " +
        "too, and etcd has its own on port 2381. The chart's `monitoring.serviceMonitor` scrapes both.",
      table(COLUMNS, operatorMetrics().map(rowOf)),
      '## The sidecar',
      'Each sidecar serves `/metrics` on the container port `keyturn-metrics` (8202), for a ' +
        'PodMonitor to select. It needs no token, and its labels name files but no secret.',
      table(COLUMNS, sidecar.map(rowOf)),
      '## Alerts',
      `The chart's \`monitoring.alerts\` installs [these rules](../../${ALERTS}), which are also a ` +
        'plain Prometheus rule file. [Troubleshooting](troubleshooting.md#alerts) says where to look.',
      table(['Alert', 'Severity', 'Meaning', 'Fires when'], alertRows()),
    ],
    problems: sidecar.length === 0 ? ['sidecar/metrics.ts has no table named HELP'] : [],
  };
}
