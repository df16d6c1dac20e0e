/** One side of a scenario: sends requests exactly as they are given, and records the answers. */
import { expect } from 'vitest';
import { parseJson, stringifyJson } from '../../../common/json.js';
import { http } from '../../support/http.js';
import type { Allowances, Answer, Step } from './compare.js';

export type Side = 'keyturn' | 'openbao';

export interface Target {
  readonly url: string;
  /** Both are empty when the server was left uninitialised. */
  readonly rootToken: string;
  readonly share: string;
}

export interface CallOptions extends Allowances {
  /** Null sends none. The root token by default. */
  readonly token?: string | null;
  readonly namespace?: string;
  readonly headers?: Readonly<Record<string, string>>;
  /** What Keyturn must answer where it differs, as a part of `{status, ...body}`. */
  readonly ours?: object;
  /** False for set-up and polling: the step is neither compared nor counted as coverage. */
  readonly compare?: boolean;
}

export interface Reply extends Answer {
  /** `body.data` */
  readonly data: any;
}

/** A string is sent as it is. */
type Body = object | string;

function parsed(content: string): unknown {
  try {
    return content === '' ? undefined : parseJson(content);
  } catch {
    return content;
  }
}

export class Api {
  private readonly mounted: string[] = [];

  constructor(
    readonly side: Side,
    readonly target: Target,
    /** Differs between scenarios, and is the same on both sides. */
    private readonly serial: number,
    readonly steps: Step[] = [],
    private readonly defaults: CallOptions = {},
  ) {}

  /** The same side, with other defaults: a token, a namespace. */
  with(options: CallOptions): Api {
    const { side, target, serial, steps, defaults } = this;
    return new Api(side, target, serial, steps, { ...defaults, ...options });
  }

  /** A name that no other scenario uses, such as `reader-12`. */
  unique(name: string): string {
    return `${name}-${this.serial}`;
  }

  /** Mounts a secrets engine, and gives its path. The coverage check reads the type off the path. */
  async mount(type: string, settings: object = {}): Promise<string> {
    const earlier = this.mounted.filter((other) => other === type).length;
    this.mounted.push(type);
    const path = this.unique(type) + (earlier > 0 ? `-${earlier}` : '');
    await this.setUp(`sys/mounts/${path}`, { type, ...settings });
    // OpenBao prepares a new KV version 2 mount in the background.
    if (type === 'kv-v2') await this.until(`${path}/config`, ({ status }) => status === 200);
    return path;
  }

  /** Enables an auth method, and gives its path, `auth/` included. */
  async enableAuth(type: string, settings: object = {}): Promise<string> {
    const path = `auth/${this.unique(type)}`;
    await this.setUp(`sys/${path}`, { type, ...settings });
    return path;
  }

  /** The same side, calling with a new token that has this policy and the default one. */
  async withPolicy(name: string, policy: string): Promise<Api> {
    await this.setUp(`sys/policies/acl/${this.unique(name)}`, { policy });
    const { body } = await this.setUp('auth/token/create', { policies: [this.unique(name)] });
    return this.with({ token: body.auth.client_token });
  }

  /** A write that must succeed, and is not compared. */
  async setUp(path: string, body: Body = {}): Promise<Reply> {
    const reply = await this.write(path, body, { compare: false });
    expect(reply.status, `${this.side}: ${path}: ${stringifyJson(reply.body)}`).toBeLessThan(300);
    return reply;
  }

  /** Reads, without comparing, until the answer is the awaited one. */
  async until(path: string, done: (reply: Reply) => boolean): Promise<void> {
    await expect
      .poll(async () => done(await this.read(path, { compare: false })), {
        message: `${this.side}: waiting on ${path}`,
      })
      .toBe(true);
  }

  read(path: string, options?: CallOptions): Promise<Reply> {
    return this.send('GET', path, undefined, options);
  }

  list(path: string, options?: CallOptions): Promise<Reply> {
    return this.send('LIST', path, undefined, options);
  }

  write(path: string, body: Body = {}, options?: CallOptions): Promise<Reply> {
    return this.send('POST', path, body, options);
  }

  patch(path: string, body: Body, options?: CallOptions): Promise<Reply> {
    return this.send('PATCH', path, body, options);
  }

  delete(path: string, options?: CallOptions): Promise<Reply> {
    return this.send('DELETE', path, undefined, options);
  }

  /** `path` comes after `/v1/`, with its query. Only what HTTP cannot carry is escaped. */
  async send(method: string, path: string, body?: Body, given?: CallOptions): Promise<Reply> {
    const options = { ...this.defaults, ...given };
    const { token = this.target.rootToken, namespace, headers, varies, differs } = options;
    const sent = typeof body === 'object' ? stringifyJson(body) : body;
    const { status, text } = await http(this.target.url).call(
      method,
      path.replace(/[^!-~]+/g, encodeURIComponent),
      sent,
      { token: token ?? undefined, namespace, headers },
    );
    const answer: Answer = { status, body: parsed(text) };

    if (options.compare !== false) this.steps.push({ method, path, sent, answer, varies, differs });
    if (options.ours && this.side === 'keyturn') {
      expect({ ...answer.body, status: answer.status }, path).toMatchObject(options.ours);
    }
    return { ...answer, data: answer.body?.data };
  }
}
