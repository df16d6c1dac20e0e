import { randomBytes, randomUUID } from 'node:crypto';
import { onTestFinished } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { createLogger } from '../../../common/logger.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import type { Etcd } from '../../support/etcd.js';

/** Replicas on one etcd, each on a machine whose clocks the test sets. Time passes only in `pass`. */
export async function startMachines({ endpoints }: Etcd) {
  const etcd = { endpoints, prefix: randomUUID() };
  const store = await openStore({ etcd }, createLogger('silent'));
  const autoSeal = keySeal(randomBytes(32));
  const world = { now: Date.UTC(2030, 0, 1) };
  const running = new Set<Engine>();
  const frozen = new Set<Engine>();
  onTestFinished(async () => {
    for (const engine of running) await engine.close();
    await store.close();
  });

  /** `error` is how far its system clock is ahead. With `isOld` it checks nothing. */
  async function start(name: string, error = 0, { isOld = false } = {}) {
    /** `slept` has passed for the uptime, and `lost` for none of the machine's clocks. */
    const machine = { error, slept: 0, lost: 0 };
    const booted = world.now;
    const uptime = () => world.now - booted - machine.lost;
    const logs: any[] = [];
    const engine = await Engine.start({
      store,
      autoSeal,
      logger: createLogger('info', { write: (line) => void logs.push(JSON.parse(line)) }),
      clock: () => world.now + machine.error - machine.lost,
      timers: isOld ? undefined : { uptime, monotonic: () => uptime() - machine.slept },
    });
    running.add(engine);
    if (!(await engine.status()).initialized)
      await engine.initialize({ shares: 1, threshold: 1, rootToken: 'root' });
    await engine.guard?.look();
    // Not started, so that the test makes every heartbeat.
    const presence = engine.presence as any;
    presence.self = { name, startedAt: engine.clock() };
    if (engine.guard) engine.guard.name = name;
    await presence.beatNow();
    const client = new ApiClient(engine.handle, { token: 'root' });
    return Object.assign(machine, {
      engine,
      client,
      logs,
      works: () => !engine.guard!.isInDoubt(),
      health: () =>
        engine.handle({ operation: 'read', namespace: '', path: 'sys/health', data: {} }),
      /** It leaves its heartbeat behind. */
      async kill() {
        running.delete(engine);
        await engine.close();
      },
      async freezeFor(time: number) {
        frozen.add(engine);
        await pass(time, (step) => (machine.lost += step));
        frozen.delete(engine);
      },
    });
  }

  /** Every replica beats, looks and runs its jobs each ten seconds. */
  async function pass(time: number, each?: (step: number) => unknown) {
    for (let left = time; left > 0; left -= 10 * SECOND) {
      const step = Math.min(left, 10 * SECOND);
      world.now += step;
      each?.(step);
      const awake = [...running].filter((engine) => !frozen.has(engine));
      for (const engine of awake) await engine.presence.beatNow();
      for (const engine of awake) await engine.guard?.look();
      for (const engine of awake) await engine.runDueJobs();
    }
  }
  return { start, pass, world, store };
}
