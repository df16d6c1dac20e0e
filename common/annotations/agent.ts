/** Vault Agent's annotations, so that a workload moves over with no edit. */
import { posix } from 'node:path';
import { member } from '../json.js';
import { SECRETS_DIR } from '../pod.js';
import { unheeded } from './agent-warnings.js';
import { AnnotationError, type Annotations, clash, type Folder, isFilePath } from './files.js';
import { MODE_RULE, modeOf, pathBelow, placeInVolume, type PodFile } from './files.js';
import { type SignalHook, signalHook } from './files.js';

export const AGENT_PREFIX = 'vault.hashicorp.com/';
/** Set to `injected`, it tells an injector that another has been there. */
export const AGENT_STATUS = `${AGENT_PREFIX}agent-inject-status`;

export interface AgentSettings {
  readonly files: readonly PodFile[];
  readonly folders: readonly Folder[];
  /** The containers that get the files. By default, all. */
  readonly containers?: readonly string[];
  /** The container whose volumes hold template files. */
  readonly templatesFrom?: string;
  readonly user?: number | 'same';
  readonly group?: number;
  readonly sharesProcesses: boolean;
  /** The files stay as first rendered. */
  readonly once: boolean;
  /** By the annotation's name without the prefix. The webhook reads these. */
  readonly tuning: Annotations;
  readonly warnings: readonly string[];
}

const TUNING = /^(agent-(requests|limits)-(cpu|mem)|agent-cache-listener-port|log-level)$/;
const SOURCE = /^agent-inject-(?:secret|template-file|template)-(.+)$/;
const DEFAULT_FOLDER = '/vault/secrets';
/** Other folders than the main one are parts of the same volume, below this name. */
const OTHER_FOLDERS = '.folders';

const DEFAULT_TEMPLATES: Annotations = {
  map: '{{ range $key, $value := .Data }}{{ $key }}: {{ print $value }}\n{{ end }}',
  json: '{{ toJSON .Data }}\n',
};

/** Remembers what was asked for, so that whatever is left can be warned about. */
class Reader {
  readonly values: Annotations;
  readonly unread: Set<string>;

  constructor(annotations: Annotations) {
    this.values = Object.fromEntries(
      Object.entries(annotations)
        .filter(([name]) => name.startsWith(AGENT_PREFIX))
        .map(([name, value]) => [name.slice(AGENT_PREFIX.length), value]),
    );
    this.unread = new Set(Object.keys(this.values).sort());
  }

  /** As in Vault's injector, an empty value is no value. */
  text(name: string): string | undefined {
    this.unread.delete(name);
    const value: unknown = member(this.values, name) ?? '';
    if (typeof value !== 'string') refuse(name, 'expected text; put the value in quotes');
    return value === '' ? undefined : value;
  }

  flag(name: string): boolean | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^(1|t|T|true|True|TRUE)$/.test(text)) return true;
    return /^(0|f|F|false|False|FALSE)$/.test(text)
      ? false
      : refuse(name, 'expected true or false');
  }

  id(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return /^\d{1,10}$/.test(text) && +text < 2 ** 31 ? +text : refuse(name, 'expected a number');
  }

  folder(name: string): string | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    const path = posix.resolve('/', text);
    if (
      text.startsWith('/') &&
      isFilePath(path.slice(1)) &&
      !clash(path, posix.dirname(SECRETS_DIR))
    ) {
      return path;
    }
    return refuse(name, `expected an absolute path outside /keyturn, such as ${DEFAULT_FOLDER}`);
  }
}

function refuse(name: string, problem: string): never {
  throw new AnnotationError(AGENT_PREFIX + name, problem);
}

export function asksForAgent(annotations: Annotations): boolean {
  return new Reader(annotations).flag('agent-inject') === true;
}

export function parseAgent(annotations: Annotations): AgentSettings {
  const read = new Reader(annotations);
  const names = [...new Set([...read.unread].flatMap((name) => SOURCE.exec(name)?.[1] ?? []))];
  const main = read.folder('secret-volume-path') ?? DEFAULT_FOLDER;
  const folderOf = (name: string): string => read.folder(`secret-volume-path-${name}`) ?? main;
  const folders = mountsFor(main, names.map(folderOf));
  const place = (path: string): string => placeInVolume(folders, path) ?? path;

  const files: PodFile[] = names.flatMap(
    (name) => parseFile(read, name, (file) => place(`${folderOf(name)}/${file}`)) ?? [],
  );
  if (read.flag('agent-inject-token')) files.push({ file: place(`${main}/token`), token: true });
  const tuned = [...read.unread].filter((name) => TUNING.test(name));
  const user = read.id('agent-run-as-user');
  return {
    files,
    folders,
    containers: read
      .text('agent-inject-containers')
      ?.split(',')
      .map((name) => name.trim()),
    templatesFrom: read.text('agent-copy-volume-mounts'),
    user: read.flag('agent-run-as-same-user') ? 'same' : user,
    group: read.id('agent-run-as-group'),
    sharesProcesses: read.flag('agent-share-process-namespace') ?? false,
    once: read.flag('agent-pre-populate-only') ?? false,
    tuning: Object.fromEntries(tuned.map((name) => [name, read.text(name) ?? ''])),
    warnings: [...read.unread].flatMap((name) => {
      const reason = unheeded(name, read.text(name) ?? '');
      return reason === undefined ? [] : [ignored(name, reason)];
    }),
  };
}

export function ignored(name: string, reason: string): string {
  return `${AGENT_PREFIX}${name} is ignored: ${reason}`;
}

/** A folder inside another needs no mount of its own, and could get none in a read-only one. */
function mountsFor(main: string, others: readonly string[]): Folder[] {
  const all = [...new Set([main, ...others])];
  return all
    .filter((path) => all.every((outer) => !pathBelow(outer, path)))
    .map((mountPath) => ({
      mountPath,
      subPath: pathBelow(mountPath, main) === undefined ? OTHER_FOLDERS + mountPath : '',
    }));
}

function parseFile(
  read: Reader,
  name: string,
  place: (file: string) => string,
): PodFile | undefined {
  const source = sourceOf(read, name);
  if (!source) return undefined;
  const keepsCase = read.flag(`preserve-secret-case-${name}`) ?? read.flag('preserve-secret-case');
  const renamed = read.text(`agent-inject-file-${name}`);
  const file = renamed?.replace(/^(\.?\/)+/, '') ?? (keepsCase ? name : name.toLowerCase());
  if (!isFilePath(file)) {
    refuse(`agent-inject-file-${name}`, 'expected a name in ASCII below the folder of secrets');
  }

  const perms = read.text(`agent-inject-perms-${name}`);
  const command = `agent-inject-command-${name}`;
  const notify = signalIn(read.text(command) ?? '');
  if (!notify && member(read.values, command)) read.unread.add(command);
  return {
    ...source,
    file: place(file),
    mode: perms ? (modeOf(perms) ?? refuse(`agent-inject-perms-${name}`, MODE_RULE)) : undefined,
    notify,
    strict: read.flag(`error-on-missing-key-${name}`),
  };
}

type Source = { annotation: string } & ({ template: string } | { templatePath: string });

function sourceOf(read: Reader, name: string): Source | undefined {
  const [inline, onDisk, secret] = ['template', 'template-file', 'secret'].map((kind) =>
    read.text(`agent-inject-${kind}-${name}`),
  );
  const named = (kind: string): string => `${AGENT_PREFIX}agent-inject-${kind}-${name}`;
  if (inline !== undefined) return { annotation: named('template'), template: inline };
  if (onDisk !== undefined) {
    return { annotation: named('template-file'), templatePath: posix.resolve('/', onDisk) };
  }
  if (secret === undefined) return undefined;
  const style = 'agent-inject-default-template';
  const body = member(DEFAULT_TEMPLATES, read.text(style) ?? 'map');
  if (body === undefined) refuse(style, 'expected map or json');
  const template = `{{ with secret ${JSON.stringify(secret)} }}${body}{{ end }}`;
  return { annotation: named('secret'), template };
}

/** The sidecar runs no commands. It knows the usual ways to write one that sends a signal. */
function signalIn(command: string): SignalHook | undefined {
  const bare = command
    .trim()
    .replace(/\s+/g, ' ')
    .replace(/^(?:\/bin\/)?(?:ba)?sh -c (["'])(.*)\1$/, '$2')
    .replace(/ \|\| true$/, '')
    .replace(/^kill (.+) (?:\$\(|`)(?:pidof|pgrep) (\S+)[)`]$/, 'pkill $1 $2');
  const [, signal = 'TERM', process = ''] =
    /^(?:pkill|killall) (?:(?:-s |--signal |-)(?:SIG)?(\w+) )?(\S+)$/.exec(bare) ?? [];
  const numbered = member({ 1: 'HUP', 2: 'INT', 3: 'QUIT', 15: 'TERM' }, signal);
  return signalHook(`SIG${numbered ?? signal}`, process);
}
