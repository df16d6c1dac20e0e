/** The kinds of place that hold ciphertexts, and all that the operator needs to know of each. */

export type SecretKey = { readonly path: string; readonly key: string };

/** The KV secrets with which a sidecar reaches a database. */
export type DatabaseAccess = {
  readonly urlFrom: SecretKey;
  readonly caFrom?: SecretKey;
  readonly clientCertFrom?: SecretKey;
  readonly clientKeyFrom?: SecretKey;
};

export type SqlTarget = DatabaseAccess & {
  readonly driver: 'postgres' | 'mysql';
  readonly schema?: string;
  readonly table: string;
  readonly primaryKey: readonly string[];
  readonly columns: readonly string[];
  readonly contextColumn?: string;
  readonly contextEncoding: 'raw' | 'base64';
  readonly batchSize: number;
  readonly rowsPerSecond?: number;
  readonly ignoreHistory?: boolean;
  readonly allowReplica?: boolean;
};

export type WriteMode = 'InPlace' | 'Replace';

export type FileTarget = {
  readonly paths: readonly string[];
  readonly writeMode?: WriteMode;
  readonly allowGrowth?: boolean;
};

export type MongoTarget = DatabaseAccess & {
  readonly database?: string;
  readonly collection: string;
  readonly fields: readonly string[];
  readonly contextField?: string;
  readonly contextEncoding: 'raw' | 'base64';
  readonly batchSize: number;
  readonly documentsPerSecond?: number;
};

export type AppTarget = {
  readonly port: number;
  readonly path: string;
  readonly scope: 'Pod' | 'Shared';
  readonly tokenFrom?: SecretKey;
  readonly batchSize: number;
};

export interface TargetSpecs {
  readonly sql: SqlTarget;
  readonly files: FileTarget;
  readonly mongodb: MongoTarget;
  readonly app: AppTarget;
}
export type TargetKind = keyof TargetSpecs;

export type Target = { readonly [K in TargetKind]?: TargetSpecs[K] } & {
  readonly name: string;
  readonly context?: string;
  readonly ignoreUnreadable: boolean;
  /** A sidecar of format 1 refuses a target with a member that it does not know, such as this. */
  readonly safeRewrap?: true;
};

interface Traits<S> {
  /** What people call such a place. */
  readonly label: string;
  /** What a pass counts. */
  readonly unit: string;
  /** The reason in status when some of those fail. */
  readonly failure: string;
  /** What one of `parts` is called. */
  readonly part: string;
  /** The storage format of the first release that knew this kind. */
  readonly since: number;
  /** Any one pod reaches all of it. Otherwise each pod has data of its own. */
  readonly isShared: (spec: S) => boolean;
  /** For people. It holds no address. */
  readonly place: (spec: S) => string;
  /** The declared parts, each of which must be seen to hold a ciphertext of the key. */
  readonly parts: (spec: S) => readonly string[];
  /** The secret that says where it is, if its spec does not. */
  readonly urlFrom?: (spec: S) => SecretKey;
  /** Whether a sidecar of format 1, which ignores settings that it does not know, may do it. */
  readonly suitsOldSidecar: (spec: S, version: number) => boolean;
}

/** A ciphertext first grows at this version. */
const TWO_DIGITS = 10;

const ALTERNATIVES =
  /(?<![\\[])\{([^{}]*,[^{}]*)\}|(?<![\\[!*+?@])@?\(([^()]*\|[^()]*)\)(?![*+?])/g;
/** As many as a tally can name. */
const MAX_PARTS = 64;

/** A typo in one alternative of `{a,b}` or `@(a|b)` would hide behind the others' files. */
function alternativesOf(glob: string): string[] {
  const narrowed = [...glob.matchAll(ALTERNATIVES)].flatMap(
    ({ 0: group, 1: braces, 2: bars, index }) =>
      (braces?.split(',') ?? bars?.split('|') ?? []).map(
        (one) => glob.slice(0, index) + one + glob.slice(index + group.length),
      ),
  );
  return narrowed.length === 0 ? [glob] : narrowed;
}

export const TARGET_KINDS: { readonly [K in TargetKind]: Traits<TargetSpecs[K]> } = {
  sql: {
    label: 'table',
    unit: 'row',
    failure: 'RowsFailed',
    part: 'column',
    since: 1,
    isShared: () => true,
    place: ({ schema, table }) => [schema ?? [], table].flat().join('.'),
    parts: ({ columns }) => columns,
    urlFrom: ({ urlFrom }) => urlFrom,
    suitsOldSidecar: ({ clientCertFrom }) => !clientCertFrom,
  },
  files: {
    label: 'files',
    unit: 'file',
    failure: 'FilesFailed',
    part: 'path',
    since: 1,
    isShared: () => false,
    place: ({ paths }) => paths.join(', '),
    parts: ({ paths }) => {
      const parts = [...new Set(paths.flatMap(alternativesOf))];
      return parts.length > MAX_PARTS ? paths : parts;
    },
    suitsOldSidecar: ({ writeMode, allowGrowth = false }, version) =>
      writeMode === 'Replace' || (writeMode === 'InPlace' && (allowGrowth || version < TWO_DIGITS)),
  },
  mongodb: {
    label: 'collection',
    unit: 'document',
    failure: 'DocumentsFailed',
    part: 'field',
    since: 2,
    isShared: () => true,
    place: ({ database, collection }) => [database ?? [], collection].flat().join('.'),
    parts: ({ fields }) => fields,
    urlFrom: ({ urlFrom }) => urlFrom,
    suitsOldSidecar: () => false,
  },
  app: {
    label: 'app',
    unit: 'item',
    failure: 'ItemsFailed',
    part: 'endpoint',
    since: 2,
    isShared: ({ scope }) => scope === 'Shared',
    place: ({ port, path }) => `:${port}${path}`,
    parts: ({ path }) => [path],
    suitsOldSidecar: () => false,
  },
};

export const KIND_NAMES = Object.keys(TARGET_KINDS) as TargetKind[];

/** The traits of a target's kind, applied to that target. */
export interface TargetTraits extends Pick<Traits<never>, 'unit' | 'failure' | 'part' | 'since'> {
  readonly kind: TargetKind;
  isShared(): boolean;
  place(): string;
  parts(): readonly string[];
  urlFrom(): SecretKey | undefined;
  suitsOldSidecar(version: number): boolean;
}

export function traitsOf(target: Target): TargetTraits {
  for (const kind of KIND_NAMES) {
    const spec = target[kind];
    if (spec) return bind(kind, spec);
  }
  throw new Error(`the target ${target.name} is of a kind that needs a later version of Keyturn`);
}

function bind<K extends TargetKind>(kind: K, spec: TargetSpecs[K]): TargetTraits {
  const traits: Traits<TargetSpecs[K]> = TARGET_KINDS[kind];
  return {
    ...traits,
    kind,
    isShared: () => traits.isShared(spec),
    place: () => traits.place(spec),
    parts: () => traits.parts(spec),
    urlFrom: () => traits.urlFrom?.(spec),
    suitsOldSidecar: (version) => traits.suitsOldSidecar(spec, version),
  };
}
