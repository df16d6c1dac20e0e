/** Walks the source, and runs a task for each thing that it finds. */
import { messageOf } from '../../../common/errors.js';
import { isOutage, patiently } from '../../connect.js';
import { kvTasks } from './kv.js';
import { type KvSettings, settingsGaps, settingsOf } from './kv-history.js';
import {
  isEverything,
  isVersioned,
  type Mounts,
  type Move,
  planMoves,
  type Selection,
  typeOf,
  usersOwn,
} from './plan.js';
import { copyPolicy, isBuiltIn, POLICIES } from './policies.js';
import type { Report } from './report.js';
import { type Outcome, refused, type Servers, type Target, type Task } from './task.js';
import { copyKey } from './transit.js';

const WORKERS = 8;

const nothing = (): Promise<undefined> => Promise.resolve(undefined);

export class Migration {
  private readonly servers: Servers;

  constructor(
    { source, target }: Servers,
    private readonly report: Report,
    private readonly dryRun: boolean,
  ) {
    this.servers = { source, target: dryRun ? { ...target, write: nothing } : target };
  }

  /** Rejects when a server stays out of reach. Any other failure is one line of the report. */
  async run(selection: Selection): Promise<void> {
    const { source, target } = this.servers;
    const mountsOf = async (server: Pick<Target, 'read'>): Promise<Mounts> =>
      (await patiently(() => server.read<Mounts>('sys/mounts'))) ?? {};
    const moves = planMoves(selection, await mountsOf(source), await mountsOf(target));
    for (const move of moves) await this.copyMount(move);

    if (selection.policies || isEverything(selection)) {
      await this.runAll(
        this.listed(POLICIES, async () => {
          const names = (await source.list(POLICIES)).filter((name) => !isBuiltIn(name));
          return names.map((name) => ({
            name: POLICIES + name,
            run: () => copyPolicy(this.servers, name),
          }));
        }),
      );
    }
    if (isEverything(selection)) await this.runAll(this.leftBehind());
  }

  private async copyMount(move: Move): Promise<void> {
    const { from, mount, present, obstacle } = move;
    const task = { name: from, run: () => this.prepareMount(move) };
    if (!(await this.runOne(obstacle ? refused(from, obstacle) : task))) return;

    const { source } = this.servers;
    const isImagined = this.dryRun && !present;
    const servers = isImagined
      ? { source, target: { read: nothing, write: nothing } }
      : this.servers;
    if (typeOf(mount) === 'kv') {
      const versions = {
        fromVersioned: isVersioned(mount),
        toVersioned: isVersioned(present ?? mount),
      };
      return this.runAll(kvTasks(servers, { ...move, ...versions }));
    }
    const keys = `${from}keys/`;
    return this.runAll(
      this.listed(keys, async () =>
        (await source.list(keys)).map((name) => ({
          name: keys + name,
          run: () => copyKey(servers, move, name),
        })),
      ),
    );
  }

  /** The settings of a mount that was there already hold for other secrets too, so they stay. */
  private async prepareMount({ from, to, mount, present }: Move): Promise<Outcome> {
    const { source, target } = this.servers;
    const config = isVersioned(mount) ? await source.read<KvSettings>(`${from}config`) : undefined;
    if (present) {
      const ours = config && (await target.read<KvSettings>(`${to}config`));
      return { copied: false, gaps: ours && settingsGaps(settingsOf(config), settingsOf(ours)) };
    }
    const type = typeOf(mount);
    const options = type === 'kv' ? { version: isVersioned(mount) ? '2' : '1' } : undefined;
    // An earlier try may have made it, and lost the answer.
    if (!(await target.read<Mounts>('sys/mounts'))?.[to]) {
      await target.write(`sys/mounts/${to}`, { type, options, description: mount.description });
    }
    if (config) await target.write(`${to}config`, settingsOf(config));
    return { copied: true };
  }

  private async *leftBehind(): AsyncGenerator<Task> {
    const { source } = this.servers;
    yield* this.listed('auth/', async () =>
      usersOwn((await source.read<Mounts>('sys/auth')) ?? {}).map(([path, { type }]) =>
        refused(`auth/${path}`, `an auth method (${type}) is not copied`),
      ),
    );
    // A server without namespaces refuses this.
    for (const name of await source.list('sys/namespaces/').catch(() => [])) {
      yield refused(`sys/namespaces/${name}`, 'copy it in a run of its own, with --from-namespace');
    }
  }

  private async *listed(name: string, list: () => Promise<Task[]>): AsyncGenerator<Task> {
    yield* await patiently(list).catch((error: unknown) => {
      if (isOutage(error)) throw error;
      return [refused(name, `cannot list it in ${messageOf(error)}`)];
    });
  }

  /** A worker that fails ends the generator, and so the others. */
  private async runAll(tasks: AsyncGenerator<Task>): Promise<void> {
    const work = async (): Promise<void> => {
      for await (const task of tasks) await this.runOne(task);
    };
    const workers = Array.from({ length: WORKERS }, work);
    await Promise.allSettled(workers);
    await Promise.all(workers);
  }

  private async runOne({ name, run }: Task): Promise<boolean> {
    try {
      this.report.add(name, await patiently(run));
      return true;
    } catch (error) {
      if (isOutage(error)) throw error;
      this.report.fail(name, messageOf(error));
      return false;
    }
  }
}
