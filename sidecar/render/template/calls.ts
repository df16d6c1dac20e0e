/** One render's calls to the engine, made with the pod's own token. */
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import type { JsonObject } from '../../../common/json.js';
import { fail, LIMITS, TemplateError } from '../../../common/template/limits.js';
import { COMPUTED } from '../../../common/template/signature.js';
import type { Certificate, CertificateCache, CertificateRequest } from '../certificate/cache.js';
import { type Mounts, type Target, targetOf } from './paths.js';

const ISSUING = /^(issuer\/[^/]+\/)?(issue|sign)\/[^/]+$/;

export class Calls {
  /** Noted before each read, so that a change during the read starts another render. */
  private readonly subjects: { subject: string; below: boolean }[] = [];
  /** A template sees one version of a secret, however often it asks. */
  private readonly answers = new Map<string, unknown>();
  private mounts?: Mounts;
  private readonly versions: (number | undefined)[] = [];
  private readonly certificates: Certificate[] = [];

  constructor(
    private readonly client: ApiClient,
    private readonly cache: CertificateCache,
    /** The answers to earlier writes. To encrypt again would change the file at each render. */
    readonly written: Map<string, JsonObject>,
  ) {}

  dependsOn(path: string): boolean {
    return this.subjects.some(({ subject, below }) =>
      below ? path.startsWith(`${subject}/`) : path === subject,
    );
  }

  get version(): number | undefined {
    return this.versions.length === 1 ? this.versions[0] : undefined;
  }

  get validity(): { renewAt?: number; expiresAt?: number } {
    if (this.certificates.length === 0) return {};
    return {
      renewAt: Math.min(...this.certificates.map(({ renewAt }) => renewAt)),
      expiresAt: Math.min(...this.certificates.map(({ expiresAt }) => expiresAt)),
    };
  }

  /** For after a render that succeeded. */
  forgetUnusedWrites(): void {
    for (const key of this.written.keys()) if (!this.answers.has(key)) this.written.delete(key);
  }

  async read(path: string, label: string): Promise<JsonObject> {
    const { route, query, subject, type } = await this.target(path, 'data');
    return this.once(JSON.stringify(['read', route, query]), label, route, async () => {
      this.subjects.push({ subject, below: false });
      const data = await this.client.read(route, query);
      const { version } = (data?.metadata ?? {}) as { version?: unknown };
      const versioned = type === 'kv' && route !== subject;
      if (!data || (versioned && data.data === null)) {
        fail(`${describe(label, route)} does not exist, or its newest version is deleted`);
      }
      this.versions.push(versioned && typeof version === 'number' ? version : undefined);
      return data;
    });
  }

  async list(path: string, label: string): Promise<string[]> {
    const { route, subject } = await this.target(path, 'metadata');
    return this.once(JSON.stringify(['list', route]), label, route, () => {
      this.subjects.push({ subject, below: true });
      return this.client.list(`${route}/`);
    });
  }

  async write(path: string, label: string, data: JsonObject): Promise<JsonObject> {
    const { route, mount, type } = await this.target(path, 'data');
    if (type === 'kv') {
      fail(
        "a template can pass parameters only to transit and to a PKI mount in the pod's grants; " +
          'for a version, add ?version=N',
      );
    }
    const key = JSON.stringify(['write', route, data]);
    if (type === 'pki')
      return this.once(key, label, route, () => this.issue({ mount, route, data }));
    return this.once(key, label, route, async () => {
      const answer = this.written.get(key) ?? (await this.client.write(route, data)).data;
      // A rotation must see that the old key version is still in use.
      if (!route.includes('/decrypt/')) this.written.set(key, answer);
      return answer;
    });
  }

  private async issue(request: CertificateRequest): Promise<JsonObject> {
    if (!ISSUING.test(request.route.slice(request.mount.length))) {
      fail('of a PKI mount, a template can call only issue and sign');
    }
    this.subjects.push({ subject: request.route, below: false });
    const certificate = await this.cache.get(request);
    this.certificates.push(certificate);
    return certificate.data;
  }

  private async target(path: string, use: 'data' | 'metadata'): Promise<Target> {
    type Listing = { secret: Mounts };
    this.mounts ??= (await this.client.read<Listing>('sys/internal/ui/mounts'))?.secret ?? {};
    return targetOf(path, this.mounts, use);
  }

  private async once<T>(
    key: string,
    label: string,
    route: string,
    call: () => Promise<T>,
  ): Promise<T> {
    if (this.answers.has(key)) return this.answers.get(key) as T;
    if (this.answers.size >= LIMITS.calls) fail(`more than ${LIMITS.calls} calls to the engine`);
    try {
      const answer = await call();
      this.answers.set(key, answer);
      return answer;
    } catch (error) {
      throw error instanceof ApiError ? refusal(error, label, route) : error;
    }
  }
}

function describe(label: string, route: string): string {
  if (label === COMPUTED) return `the secret at a path that was computed from another`;
  return label === JSON.stringify(route) ? `secret ${label}` : `secret ${label} (here ${route})`;
}

/** The engine's own words may repeat the path or a parameter, so only the status is passed on. */
function refusal({ status }: ApiError, label: string, route: string): TemplateError {
  const what = describe(label, route);
  const advice = "grant it to this ServiceAccount in the SecretStore's spec.access";
  return new TemplateError(
    status === 403
      ? `permission for ${what} was denied; ${advice}`
      : `the engine answered ${status} for ${what}`,
  );
}
