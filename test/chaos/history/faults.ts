/** Each fault strikes, sees that it did, lasts for `hold`, and is mended. */
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import type { Child } from '../../support/process.js';
import { until } from '../until.js';
import type { Cluster } from './cluster.js';
import type { Connection } from './link.js';

export interface Strike {
  readonly cluster: Cluster;
  /** The replica or the member. */
  readonly target: number;
  readonly hold: () => Promise<unknown>;
}

/** In etcd's protocol: a put of `head`, with the start of a commit's id. */
// eslint-disable-next-line no-control-regex
const COMMIT = /\/head\x12[^]{1,3}\x01[\da-f]{8}-/;

async function pause(child: () => Child | undefined, hold: Strike['hold']) {
  const stopped = await until('a process is stopped', () => {
    const running = child()!;
    running.signal('SIGSTOP');
    return /\) T /.test(readFileSync(`/proc/${running.pid}/stat`, 'utf8')) ? running : undefined;
  });
  await hold();
  stopped.signal('SIGCONT');
}

async function killMembers(cluster: Cluster, targets: number[], hold: Strike['hold']) {
  const members = targets.map((target) => cluster.etcd.members[target]!);
  const killed = members.map(({ process }) => process);
  await Promise.all(killed.map((process) => process.stop('SIGKILL')));
  await hold();
  // Another fault may have started it again already.
  for (const member of members) if (killed.includes(member.process)) member.restart();
  // The next fault must find each member able to say what struck it.
  for (const target of targets) {
    const status = () => cluster.callMember(target, 'maintenance/status');
    await until('a member serves again', async () => (await status()).header);
  }
}

async function killReplica({ cluster, target, hold }: Strike) {
  await until('a replica is killed', () => cluster.replicas[target]!.kill());
  await hold();
  await cluster.replicas[target]!.start();
}

export async function cutOffReplica({ cluster, target, hold }: Strike) {
  const { links } = cluster.replicas[target]!;
  const delays = () => links.reduce((sum, link) => sum + link.delays, 0);
  const before = delays();
  const mends = links.map((link) => link.cut());
  await until('a cut holds something back', () => delays() > before);
  await hold();
  for (const mend of mends) mend();
}

/** From its peers only: replicas still reach it. */
async function cutOffMember({ cluster, target, hold }: Strike) {
  // A member names itself in the headers of its calls to the others.
  const name = `x-peerurls: ${cluster.peerLinks[target]!.url}\r`;
  const mends = cluster.peerLinks.map((link, member) =>
    link.cut(({ greeting }) => member === target || greeting.toLowerCase().includes(name)),
  );
  const running = () => cluster.etcd.members[target]!.process;
  const struck = running();
  await until('a member has lost its leader', async () => {
    // One that another fault has started anew answers nothing until it has had a leader.
    if (running() !== struck) return true;
    const status = await cluster.callMember(target, 'maintenance/status');
    return status.header && !status.leader;
  });
  await hold();
  for (const mend of mends) mend();
}

/** Gives the connection on which the replica sends its next commit, before etcd has that. */
async function atNextCommit(
  { cluster, target }: Pick<Strike, 'cluster' | 'target'>,
  tamper: (connection: Connection) => void,
) {
  const { links } = cluster.replicas[target]!;
  await until('no other fault waits for a commit', () => {
    if (links.some(({ inspect }) => inspect)) return false;
    for (const link of links) link.inspect = inspect;
    return true;
  });
  let found: Connection | undefined;
  function inspect(chunk: Buffer, connection: Connection) {
    if (!COMMIT.test(chunk.toString('latin1'))) return;
    for (const link of links) link.inspect = undefined;
    found = connection;
    tamper(connection);
  }
  return until('a replica sends a commit', () => found);
}

/** etcd gets the commit, and the replica sees the connection break once `done` has passed. */
export async function loseReply(strike: Omit<Strike, 'hold'>, done: () => Promise<unknown>) {
  const connection = await atNextCommit(strike, (each) => (each.onAnswered = () => undefined));
  await done();
  connection.client.destroy();
}

/** The replica sees the connection break, and etcd gets the commit after it has given that up. */
async function delayCommit(strike: Strike) {
  const held: Buffer[] = [];
  const { client, server } = await atNextCommit(strike, (connection) => {
    connection.lingers = true;
    connection.onSent = (chunk) => held.push(chunk);
  });
  client.destroy();
  await strike.hold();
  server.write(Buffer.concat(held));
  await setTimeout(200);
  server.destroy();
}

async function compact({ cluster, target }: Strike) {
  let member = target;
  await until('etcd has compacted', async () => {
    const call = cluster.callMember.bind(null, member++ % 3);
    const { header } = await call('kv/range', { key: 'AA==' });
    return (await call('kv/compaction', { revision: header.revision, physical: true })).header;
  });
}

const atLeader = (fault: (strike: Strike) => Promise<void>) => async (strike: Strike) =>
  fault({ ...strike, target: (await strike.cluster.leader()).member });
const killMember = ({ cluster, target, hold }: Strike) => killMembers(cluster, [target], hold);
const pauseMember = ({ cluster, target, hold }: Strike) =>
  pause(() => cluster.etcd.members[target]!.process, hold);

export const FAULTS: Record<string, (strike: Strike) => Promise<unknown>> = {
  'kill a replica': killReplica,
  async 'kill a replica as it commits'(strike) {
    await loseReply(strike, () => strike.cluster.replicas[strike.target]!.kill());
    await strike.cluster.replicas[strike.target]!.start();
  },
  'pause a replica': ({ cluster, target, hold }) =>
    pause(() => cluster.replicas[target]!.server, hold),
  'cut off a replica': cutOffReplica,
  'kill a member': killMember,
  'kill every member': ({ cluster, hold }) => killMembers(cluster, [0, 1, 2], hold),
  'pause the leader': atLeader(pauseMember),
  'cut off the leader': atLeader(cutOffMember),
  'cut off a member': cutOffMember,
  async 'lose replies to commits'(strike) {
    for (let count = 0; count < 4; count++) await loseReply(strike, () => setTimeout(150));
  },
  'deliver a commit late': delayCommit,
  'compact past a replica': (strike) =>
    cutOffReplica({
      ...strike,
      async hold() {
        await strike.hold();
        await compact(strike);
        for (const link of strike.cluster.replicas[strike.target]!.links) link.reset();
      },
    }),
};
