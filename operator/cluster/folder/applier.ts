/** Decides what each scan of the manifests applies and removes. */
import { resolve, sep } from 'node:path';
import { SECOND } from '../../../common/duration.js';
import type { FolderCluster } from './cluster.js';
import type { Located, Reading } from './manifests.js';
import type { Problem } from './problem.js';
import { idOf } from './resources.js';
import type { StateFile } from './state-file.js';

/** An editor can empty a file while it saves, and a resource can be on its way to another file. */
export const REMOVAL_DELAY = 2 * SECOND;

interface Tracked {
  /** The absolute path of the file that last had it. */
  readonly file: string;
  readonly applied?: Located;
  readonly problems?: readonly Problem[];
  missingSince?: number;
}

export class Applier {
  private readonly tracked = new Map<string, Tracked>();

  constructor(
    private readonly cluster: FolderCluster,
    private readonly stateFile: StateFile,
    paths: readonly string[],
  ) {
    // What came from other folders in earlier runs keeps its status.
    for (const [id, { file }] of stateFile.entries) {
      if (paths.some((path) => isWithin(file, path))) this.tracked.set(id, { file });
    }
  }

  /** Gives every problem that stands, and whether anything was applied or removed. */
  update(reading: Reading, now: number): { problems: Problem[]; changed: boolean } {
    const problems = [...reading.problems];
    let changed = false;

    const declared = this.withoutDuplicates(reading.objects, problems);
    for (const [id, located] of declared) {
      let entry = this.tracked.get(id);
      if (entry?.applied !== located) {
        const refusals = this.cluster.apply(located);
        entry = { file: resolve(located.file), applied: located, problems: refusals };
        this.tracked.set(id, entry);
        changed = true;
      }
      entry.missingSince = undefined;
      problems.push(...(entry.problems ?? []));
    }

    for (const [id, entry] of this.tracked) {
      if (declared.has(id)) continue;
      // What is missing may be in the text that could not be read. Where removing it would delete
      // data, a problem in any file is doubt enough.
      const deletesData = (this.stateFile.entries.get(id)?.finalizers.length ?? 0) > 0;
      const inDoubt = reading.problems.some(
        ({ file }) => deletesData || isWithin(entry.file, file),
      );
      entry.missingSince = inDoubt ? undefined : (entry.missingSince ?? now);
      if (entry.missingSince !== undefined && now - entry.missingSince >= REMOVAL_DELAY) {
        this.tracked.delete(id);
        this.cluster.remove(id);
        changed = true;
      }
    }
    return { problems, changed };
  }

  /** Of two with one name, that in the file which is already in force stays so. */
  private withoutDuplicates(
    objects: readonly Located[],
    problems: Problem[],
  ): Map<string, Located> {
    const declared = new Map<string, Located>();
    const idFor = ({ manifest }: Located): string => idOf(manifest.kind, manifest);
    const inForce = (located: Located): number =>
      Number(this.tracked.get(idFor(located))?.applied?.file === located.file);
    for (const located of objects.toSorted((a, b) => inForce(b) - inForce(a))) {
      const first = declared.get(idFor(located));
      if (!first) {
        declared.set(idFor(located), located);
        continue;
      }
      const at = ['metadata', 'name'];
      problems.push({
        file: located.file,
        line: located.lineOf(at),
        message: `metadata.name: this ${located.manifest.kind} is already in ${first.file}:${first.lineOf(at)}`,
      });
    }
    return declared;
  }
}

function isWithin(file: string, path: string): boolean {
  return (file + sep).startsWith(resolve(path).replace(/[/\\]?$/, sep));
}
