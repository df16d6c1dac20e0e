import { expect } from 'vitest';
import { inject } from '../../../operator/webhook/inject.js';
import type { SidecarDefaults } from '../../../operator/webhook/sidecar.js';

export const defaults = {
  image: 'localhost/keyturn:test',
  imagePullPolicy: 'IfNotPresent',
  imagePullSecrets: [] as string[],
  resources: { requests: { cpu: '10m', memory: '64Mi' }, limits: { memory: '256Mi' } },
  engineUrl: 'https://keyturn.keyturn.svc:8200',
};

export function pod(spec: any = {}, settings: Record<string, string> = {}): any {
  const named = Object.entries({ store: 'main', ...settings }).map(([name, value]) => [
    name.includes('/') ? name : `keyturn.dev/${name}`,
    value,
  ]);
  return {
    metadata: { annotations: Object.fromEntries(named) },
    spec: { containers: [{ name: 'app' }], ...spec },
  };
}

/** Applies the patch as strictly as the API server: a missing parent or index is an error. */
export function injected(original: any, cluster: SidecarDefaults = defaults): any {
  const result = structuredClone(original);
  for (const { op, path, value } of JSON.parse(JSON.stringify(inject(original, cluster, 'CA')))) {
    const steps = path
      .split('/')
      .slice(1)
      .map((step: string) => step.replaceAll('~1', '/'));
    const last = steps.pop();
    const parent = steps.reduce((node: any, step: string) => node[step], result);
    if (Array.isArray(parent)) {
      expect(Number(last)).toBeLessThanOrEqual(parent.length);
      parent.splice(Number(last), op === 'replace' ? 1 : 0, value);
    } else {
      parent[last] = value;
    }
  }
  return result;
}

export const names = (list: any[]) => list.map(({ name }) => name);
export const sidecarOf = ({ spec }: any) =>
  spec.initContainers.find((c: any) => c.name === 'keyturn-sidecar');
export const variable = (container: any, name: string) =>
  container.env.find((v: any) => v.name === name)?.value;
