/** Where files get their contents from. */
import type { PodFile, SecretFile, TokenFile } from '../../common/annotations/files.js';
import type { PodSettings } from '../../common/annotations/index.js';
import type { ApiEvent } from '../../common/api/types.js';
import type { Logger } from '../../common/logger.js';
import { KV_MOUNT } from '../../common/names.js';
import type { KvReader } from '../kv.js';
import type { Session } from '../session.js';
import { type Content, contentOf } from './formats.js';

export interface RenderOptions {
  readonly settings: PodSettings;
  readonly podNamespace: string;
  readonly secretsDir: string;
  /** Stands for the app's root folder, when a template is read from a file. */
  readonly templatesDir: string;
  /** What templates may read with `env`. Only in a pod is the process's own fit for that. */
  readonly environment?: NodeJS.ProcessEnv;
  /** Only in a pod are the processes in sight the app's. */
  readonly sendsSignals?: boolean;
  readonly logger: Logger;
}

export interface Output {
  readonly file: string;
  readonly content: Content;
  readonly mode?: number;
}

/** What a source held at one moment. */
export interface Reading<F> {
  /** Of the KV secret, where there is exactly one. */
  readonly version?: number;
  /** Of the certificate that is first due, and first to expire, if there is any. */
  readonly renewAt?: number;
  readonly expiresAt?: number;
  /** The file itself, and any that its template writes. Throws if it cannot be rendered. */
  outputs(file: F): Output[];
}

export interface Source<F extends PodFile = PodFile> {
  readonly files: readonly F[];
  /** Fields for the log. */
  readonly label: Readonly<Record<string, string>>;
  /** Takes what `changedPath` gives. */
  dependsOn(path: string): boolean;
  read(): Promise<Reading<F>>;
}

/** What an event changed, such as `secret/db/main`: without KV version 2's `data/` and the like. */
export function changedPath({ data }: ApiEvent): string | undefined {
  const { path, modified } = data.event.metadata;
  if (path === undefined || modified === 'false') return undefined;
  const mount = data.plugin_info.mount_path;
  const versioned = data.event_type.startsWith('kv-v2/') && path.startsWith(mount);
  return versioned ? mount + path.slice(mount.length).replace(/^[^/]*\//, '') : path;
}

/** One for each secret: its files come from one read, and no other secret holds them up. */
export function secretSources(files: readonly SecretFile[], kv: KvReader): Source<SecretFile>[] {
  return [...new Set(files.map(({ path }) => path))].map((path) => ({
    files: files.filter((file) => file.path === path),
    label: { secret: path },
    dependsOn: (changed) => changed === `${KV_MOUNT}/${path}`,
    async read() {
      const { data, version } = await kv.read(path);
      return { version, outputs: (file) => [{ ...file, content: contentOf(file, data) }] };
    },
  }));
}

export function tokenSource(file: TokenFile, session: Session): Source<TokenFile> {
  return {
    files: [file],
    label: { file: file.file },
    dependsOn: () => false,
    async read() {
      const content = await session.token();
      return { outputs: () => [{ ...file, content }] };
    },
  };
}
