/** The files that a pod asks for, in whichever dialect of annotations. */
import { posix } from 'node:path';
import { isLoopback } from '../address.js';
import { UsageError } from '../errors.js';

export type Annotations = Readonly<Record<string, string>>;

export class AnnotationError extends UsageError {
  constructor(
    readonly annotation: string,
    readonly problem: string,
  ) {
    super(`annotation ${annotation}: ${problem}`);
  }
}

export const FORMATS = ['json', 'yaml', 'env', 'properties', 'files'] as const;
export type Format = (typeof FORMATS)[number];

const SIGNALS = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'] as const;
export type SignalHook = { readonly signal: (typeof SIGNALS)[number]; readonly process: string };
/** How the app is told that a file has changed. */
export type Hook = { readonly url: string } | SignalHook;

interface FileOptions {
  /** Relative to the volume of secrets. */
  readonly file: string;
  readonly mode?: number;
  readonly notify?: Hook;
}

/** A whole secret in a format, or the bare value of one of its keys. */
export type SecretFile = FileOptions & { readonly path: string } & (
    { readonly format: Format } | { readonly key: string }
  );

export type TemplateFile = FileOptions & {
  /** The one to name in a message. */
  readonly annotation: string;
  readonly strict?: boolean;
} & ({ readonly template: string } | { readonly templatePath: string });

/** The sidecar's token for the engine. */
export type TokenFile = FileOptions & { readonly token: true };

/** A folder with a certificate, its key and its authority. */
export type CertificateFile = FileOptions & {
  readonly role: string;
  /** DNS names, IP addresses, URIs, and POD_IP. */
  readonly names: readonly string[];
  /** Milliseconds. Unset leaves it to the role. */
  readonly ttl?: number;
};

export type PodFile = SecretFile | TemplateFile | TokenFile | CertificateFile;

/** A place where the app sees the volume of secrets, or a part of it. */
export interface Folder {
  readonly mountPath: string;
  /** Empty for the whole volume. */
  readonly subPath: string;
}

/** Undefined unless `path` is `folder` or lies below it. Both are absolute. */
export function pathBelow(folder: string, path: string): string | undefined {
  const way = posix.relative(folder, path);
  return way === '..' || way.startsWith('../') ? undefined : way;
}

/** Where in the volume the app's absolute path is, if it is there at all. */
export function placeInVolume(folders: readonly Folder[], path: string): string | undefined {
  for (const { mountPath, subPath } of folders) {
    const way = pathBelow(mountPath, path);
    if (way !== undefined) return posix.join(subPath, way);
  }
  return undefined;
}

/** Names that start with two dots are the sidecar's own, for files that are not yet in place. */
export function isFilePath(path: string): boolean {
  return path.split('/').every((name) => /^(?!\.\.|\.$)[ -~]{1,200}$/.test(name));
}

/** Two files cannot have one name, and a file cannot be another's folder. */
export function clash(a: string, b: string): boolean {
  return `${a}/`.startsWith(`${b}/`) || `${b}/`.startsWith(`${a}/`);
}

export const MODE_RULE = 'expected an octal mode that lets the owner read, such as "0640"';

/** The sidecar reads a file back to see whether it has changed. */
export function modeOf(text: string): number | undefined {
  return /^0?[4-7][0-7]{2}$/.test(text) ? parseInt(text, 8) : undefined;
}

export function signalHook(name: string, process: string): SignalHook | undefined {
  const signal = SIGNALS.find((known) => known === name);
  return signal && /^\w[\w.-]*$/.test(process) ? { signal, process } : undefined;
}

export const HOOK_RULE =
  'expected a URL on loopback, such as http://127.0.0.1:8080/reload, or a signal and a program, ' +
  `such as "SIGHUP nginx" (signals: ${SIGNALS.join(', ')})`;

export function hookOf(text: string): Hook | undefined {
  const [first = '', process, ...more] = text.trim().split(/\s+/);
  if (process !== undefined) return more.length > 0 ? undefined : signalHook(first, process);
  if (!URL.canParse(first)) return undefined;
  const { protocol, hostname, username, password, href } = new URL(first);
  const allowed = protocol === 'http:' && isLoopback(hostname) && username + password === '';
  return allowed ? { url: href } : undefined;
}
