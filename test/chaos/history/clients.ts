/** Clients of every replica, all working on the same few subjects. */
import { setTimeout } from 'node:timers/promises';
import { type Random, randomFor } from '../random.js';
import { until } from '../until.js';
import { THREE } from './cluster.js';
import type { History } from './history.js';
import { key, secret, type Subject, token } from './subjects.js';

const CLIENTS_PER_REPLICA = 4;
/** A client that has waited this long sends its next request, and the first stays open. */
const PATIENCE = 400;
const MAX_OPEN_PER_REPLICA = 32;
/** The checker's work doubles with each operation on a subject that is open or never answered. */
const MAX_UNSETTLED = 10;

const MAKERS: ((random: Random) => Subject)[] = [
  ...[secret, secret, key, key],
  ...[() => token(0), (random: Random) => token(1 + random.below(12))],
];

interface InUse {
  readonly subject: Subject;
  operations: number;
  unsettled: number;
}

export function startClients(history: History) {
  const current: (InUse | undefined)[] = [];
  const all: InUse[] = [];
  const open = THREE.map(() => new Set<Promise<void>>());
  let stopped = false;

  const replace = async (slot: number, replica: number, random: Random) => {
    const old = current[slot];
    const subject = MAKERS[slot]!(random);
    for (const step of subject.setUp) {
      if (!(await history.perform(subject.name, replica, step()))) return;
    }
    all.push({ subject, operations: 0, unsettled: 0 });
    if (current[slot] === old) current[slot] = all.at(-1);
  };

  const act = async (replica: number, random: Random) => {
    const slot = random.below(MAKERS.length);
    // Now and then an old one, which a replica may have to fetch again.
    const old = all.length > 0 && random.below(20) === 0 ? random.pick(all) : undefined;
    const used = old ?? current[slot];
    if (!used || used.unsettled >= MAX_UNSETTLED) return replace(slot, replica, random);
    const { name, lifetime, mix, steps } = used.subject;
    if (!old && used.operations++ >= lifetime) return replace(slot, replica, random);
    used.unsettled++;
    const outcome = await history.perform(name, replica, steps[random.pick(mix)]!(random));
    if (outcome !== 'unknown') used.unsettled--;
  };

  const client = async (replica: number, random: Random) => {
    const requests = open[replica]!;
    for (; !stopped; await setTimeout(random.below(10))) {
      if (requests.size >= MAX_OPEN_PER_REPLICA) continue;
      const request = act(replica, random).finally(() => requests.delete(request));
      requests.add(request);
      await Promise.race([request, setTimeout(PATIENCE)]);
    }
  };
  const running = Array.from({ length: 3 * CLIENTS_PER_REPLICA }, (_, index) =>
    client(index % 3, randomFor(`client ${index}`)),
  );

  return {
    /** Waits until every replica has acknowledged more changes. */
    async progress() {
      const goals = history.changes.map((count) => count + 10);
      await until('every replica takes writes', () =>
        history.changes.every((count, replica) => count >= goals[replica]!),
      );
    },
    async stop() {
      stopped = true;
      await Promise.all(running);
      await until('every request has ended', () => open.every(({ size }) => size === 0));
    },
    /** A write that was lost after its subject's last use would go unseen without this. */
    async readEverything() {
      const random = randomFor('last reads');
      const reader = async (replica: number) => {
        for (const { subject } of all) {
          await until(`${subject.name} is read`, () =>
            history.perform(subject.name, replica, subject.steps.read!(random)),
          );
        }
      };
      await Promise.all(THREE.map(reader));
    },
  };
}
