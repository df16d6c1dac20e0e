import { hasStatus, type KubernetesApi } from '../cluster/kubernetes/api.js';
import {
  decodeData,
  encodeData,
  MANAGED_LABELS,
  type SecretObject,
} from '../cluster/kubernetes/secrets.js';

export type Fields = Readonly<Record<string, string>>;

/** The Secrets in the operator's namespace, which its replicas share. They hold text. */
export class OwnSecrets {
  constructor(
    private readonly api: KubernetesApi,
    readonly namespace: string,
  ) {}

  async read(name: string): Promise<Fields | undefined> {
    return fieldsOf(await this.get(name));
  }

  /**
   * Stores what `decide` makes of the present fields, unless it gives those back. When replicas
   * race, one write wins and the others decide again. Resolves with what the Secret then holds.
   */
  async settle(
    name: string,
    decide: (present: Fields | undefined) => Fields | Promise<Fields>,
    type = 'Opaque',
  ): Promise<Fields> {
    const { namespace } = this;
    for (;;) {
      const secret = await this.get(name);
      const present = fieldsOf(secret);
      const wanted = await decide(present);
      if (wanted === present) return present;
      // No owner and no Helm label: these must outlive an uninstall.
      const metadata = { namespace, name, labels: MANAGED_LABELS };
      const body = { metadata, type, ...secret, data: encodeData(wanted) };
      try {
        if (secret) await this.api.replace('Secret', body);
        else await this.api.create('Secret', body);
        return wanted;
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
      }
    }
  }

  /** For messages. */
  describe(name: string): string {
    return `the Secret ${this.namespace}/${name}`;
  }

  private get(name: string): Promise<SecretObject | undefined> {
    return this.api.get('Secret', { namespace: this.namespace, name });
  }
}

function fieldsOf(secret: SecretObject | undefined): Fields | undefined {
  return (
    secret &&
    Object.fromEntries(
      Object.entries(decodeData(secret)).map(([key, value]) => [key, String(value)]),
    )
  );
}
