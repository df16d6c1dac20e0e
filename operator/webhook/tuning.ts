/** The annotations that size the sidecar and move its ports. */
import type { V1Container } from '@kubernetes/client-node';
import { parseListenAddress } from '../../common/address.js';
import {
  AnnotationError,
  type Annotations,
  INJECTION_ANNOTATIONS,
} from '../../common/annotations/index.js';
import { PROXY_ADDRESS } from '../../common/pod.js';

type Quantities = Record<string, string>;

export interface Resources {
  readonly requests?: Quantities;
  readonly limits?: Quantities;
}

export interface Ports {
  readonly proxy: number;
  readonly probe: number;
}

const { cpuRequest, cpuLimit, memoryRequest, memoryLimit, proxyPort, probePort } =
  INJECTION_ANNOTATIONS;
const PROBE_PORT = 8202;

/** Memory needs its unit: `64m` is a fraction of a byte, and never what was meant. */
const SIZES = [
  { resource: 'cpu', request: cpuRequest, limit: cpuLimit, form: /^\d+(m|\.\d+)?$/, like: '50m' },
  {
    resource: 'memory',
    request: memoryRequest,
    limit: memoryLimit,
    form: /^\d+(\.\d+)?[MG]i?$/,
    like: '128Mi',
  },
];

const UNITS: Readonly<Record<string, number>> = {
  m: 1e-3,
  k: 1e3,
  M: 1e6,
  G: 1e9,
  Ki: 2 ** 10,
  Mi: 2 ** 20,
  Gi: 2 ** 30,
};

export function amountOf(quantity: string): number {
  return parseFloat(quantity) * (UNITS[/[a-z]*$/i.exec(quantity)?.[0] ?? ''] ?? 1);
}

export function resourcesFor(annotations: Annotations, defaults: Resources): Resources {
  const requests = { ...defaults.requests };
  const limits = { ...defaults.limits };
  for (const { resource, request, limit, form, like } of SIZES) {
    for (const [name, into] of [
      [request, requests],
      [limit, limits],
    ] as const) {
      const value = annotations[name];
      if (value === undefined) continue;
      if (!form.test(value)) throw new AnnotationError(name, `expected a quantity such as ${like}`);
      into[resource] = value;
    }
    const [least, most] = [requests[resource], limits[resource]];
    if (least !== undefined && most !== undefined && amountOf(least) > amountOf(most)) {
      const name = request in annotations ? request : limit;
      throw new AnnotationError(name, `the request, ${least}, is above the limit, ${most}`);
    }
  }
  return { requests, limits };
}

export function portsFor(annotations: Annotations, containers: readonly V1Container[]): Ports {
  const choose = (name: string, fallback: number): number => {
    const text = annotations[name] ?? String(fallback);
    const port = Number(text);
    if (!/^\d+$/.test(text) || port < 1024 || port > 65535) {
      throw new AnnotationError(name, 'expected a port from 1024 to 65535');
    }
    const owner = containers.find(({ ports = [] }) =>
      ports.some(
        ({ containerPort, protocol = 'TCP' }) => containerPort === port && protocol === 'TCP',
      ),
    );
    if (!owner) return port;
    throw new AnnotationError(
      name,
      `the container ${owner.name} uses port ${port}: name a free one here`,
    );
  };
  return {
    proxy: choose(proxyPort, parseListenAddress(PROXY_ADDRESS).port),
    probe: choose(probePort, PROBE_PORT),
  };
}
