/** What an API server would remember of each resource, in a file. It holds no spec: those can hold secrets. */
import { readFile, rename, writeFile } from 'node:fs/promises';
import { z } from 'zod';
import { codeOf, messageOf, UsageError } from '../../../common/errors.js';

const FORMAT = 1;

const entrySchema = z.object({
  /** The absolute path of the manifest. */
  file: z.string(),
  uid: z.string(),
  creationTimestamp: z.string(),
  generation: z.number(),
  specDigest: z.string(),
  fixed: z.record(z.string(), z.unknown()),
  finalizers: z.array(z.string()).readonly(),
  status: z.looseObject({}).optional(),
});
export type Entry = z.output<typeof entrySchema>;

const fileSchema = z.object({
  format: z.literal(FORMAT),
  resources: z.record(z.string(), entrySchema),
});

export class StateFile {
  private writing: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  private constructor(
    private readonly file: string,
    readonly entries: Map<string, Entry>,
  ) {}

  static async open(file: string): Promise<StateFile> {
    try {
      const { resources } = fileSchema.parse(JSON.parse(await readFile(file, 'utf8')));
      return new StateFile(file, new Map(Object.entries(resources)));
    } catch (error) {
      const code = codeOf(error);
      if (code === 'ENOENT') return new StateFile(file, new Map());
      const cause = code ? messageOf(error) : 'it is damaged, or from a later release';
      throw new UsageError(
        `cannot read ${file}: ${cause}. It holds only statuses, and removing it loses no secret.`,
      );
    }
  }

  /** Resolves when the entries, as they are now or later, are on disk. */
  save(): Promise<void> {
    this.next ??= this.writing.then(async () => {
      this.next = undefined;
      const state = { format: FORMAT, resources: Object.fromEntries(this.entries) };
      const fresh = `${this.file}.new`;
      await writeFile(fresh, JSON.stringify(state, undefined, 2), { mode: 0o600, flush: true });
      await rename(fresh, this.file);
    });
    this.writing = this.next.catch(() => undefined);
    return this.next;
  }
}
