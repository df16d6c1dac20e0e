import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE, SECOND } from '../../../common/duration.js';
import { NOTHING, type Tally } from '../../../common/rotation/protocol.js';
import { rfc3339 } from '../../../common/time.js';
import { DEFINITIONS } from '../../../crds/index.js';
import { decide, type Decision } from '../../../operator/controllers/rotation-policy/decide.js';

const podSelector = { matchLabels: { app: 'a' } };
const sql = {
  driver: 'postgres',
  urlFrom: { path: 'db', key: 'url' },
  table: 't',
  primaryKey: ['id'],
  columns: ['c'],
};
const TABLE = { name: 'table', podSelector, sql };
const FILES = { name: 'files', podSelector, files: { paths: ['/data/**'], writeMode: 'Replace' } };

const pod = (name: string, fields = {}) => ({
  namespace: 'n',
  name,
  uid: name,
  labels: { app: 'a' },
  annotations: { 'keyturn.dev/store': 'main', 'keyturn.dev/rewrap-volumes': 'data' },
  serviceAccountName: 'a',
  phase: 'Running',
  claims: {},
  ...fields,
});
const claim = (name: string, labels = {}) => ({ namespace: 'n', name, labels });
const workload = (kind: string, replicas: number, claimTemplates: string[] = [], claims = {}) => ({
  kind,
  namespace: 'n',
  name: 'db',
  replicas,
  template: pod('', { claims }),
  claimTemplates,
});

/** A key just rotated to version 2, whose policy keeps one version after an hour's quiet. */
function rotatedKey(rewrap: object[], pods = [pod('p')]) {
  let ids = 0;
  const facts: any = {
    spec: DEFINITIONS.RotationPolicy.spec.parse({
      targetRef: { kind: 'TransitKey', name: 'k' },
      retire: { keepVersions: 1, quietPeriod: '1h' },
      rewrap,
    }),
    state: {},
    progress: {},
    usage: { latest_version: 2, min_decryption_version: 1, last_used: { 1: rfc3339(SECOND) } },
    objects: { store: 'main', pods, workloads: [], volumeClaims: [] },
    addresses: {},
    rivals: [],
    now: 0,
    newId: () => `round-${++ids}`,
  };
  let last: Decision;
  const look = (after = 0) => {
    facts.now += after;
    last = decide(facts);
    facts.state = last.state;
    return [last.phase, ...last.blockers.map(({ reason }) => reason)];
  };
  const report = (target: string, uid: string, fields: object) => {
    const { id } = last.rounds.find((round) => round.target.name === target)!;
    const others = (facts.progress[id] ?? []).filter((entry) => entry.pod.uid !== uid);
    facts.progress[id] = [...others, { pod: { name: uid, uid }, tally: NOTHING, ...fields }];
  };
  const finish = (target: string, tally: Partial<Tally> = {}, uid = 'p') => {
    const result = {
      tally: { ...NOTHING, oldest: 2, foundIn: ['c', '/data/**'], ...tally },
      finishedAt: facts.now,
    };
    report(target, uid, { state: 'finished', result });
  };
  /** Every pod does all that it is asked, finds nothing old, and the hours go by. */
  const settle = () => {
    for (let turn = 0; turn < 4; turn++) {
      look(2 * HOUR);
      for (const { target, pods } of last.rounds) {
        for (const uid of target.sql ? pods.slice(0, 1) : pods) finish(target.name, {}, uid);
      }
    }
    return look();
  };
  look();
  return { facts, look, report, finish, settle, last: () => last };
}

test('retiring takes a rewrap, a quiet period, and a clean pass begun after it', () => {
  const { look, finish, last } = rotatedKey([TABLE]);
  expect(look(MINUTE)).toEqual(['Rewrapping', 'NoReport', 'QuietPeriod']);
  finish('table', { oldest: 1 });
  expect(look()).toEqual(['Verifying', 'QuietPeriod']);
  expect(look(HOUR - 1)).toEqual(['Verifying', 'QuietPeriod']);
  expect(look(1)).toEqual(['Verifying', 'NoReport']);
  finish('table');
  expect(look()).toEqual(['Retiring']);
  expect(last().state.retirement?.floor).toBe(2);
});

test('a clean pass that began before the quiet period ended does not count', () => {
  const { look, finish, facts } = rotatedKey([TABLE]);
  facts.now += 2 * HOUR;
  finish('table');
  expect(look()).toEqual(['Verifying', 'NoReport']);
});

test('an old value found while verifying starts the quiet period again', () => {
  const { look, finish } = rotatedKey([TABLE]);
  finish('table');
  look(2 * HOUR);
  finish('table', { oldest: 1 });
  expect(look()).toEqual(['Verifying', 'OldValuesWritten', 'QuietPeriod']);
  expect(look(HOUR)).toEqual(['Verifying', 'NoReport']);
});

test('a decryption after the pass began voids it, even one that is long ago by now', () => {
  const { look, finish, facts } = rotatedKey([TABLE]);
  finish('table');
  look(2 * HOUR);
  facts.usage.last_used[1] = rfc3339(facts.now + MINUTE);
  expect(look(2 * MINUTE)).toContain('OldVersionInUse');
  facts.now += 2 * HOUR;
  finish('table');
  expect(look()).toEqual(['Verifying', 'NoReport']);
});

test('the use of a version that is kept blocks nothing', () => {
  const { settle, facts } = rotatedKey([TABLE]);
  facts.usage.latest_version = 3;
  facts.spec.retire.keepVersions = 2;
  facts.usage.last_used[2] = rfc3339(999 * HOUR);
  expect(settle()).toEqual(['Retiring']);
});

test('a pass over what a target used to be does not count', () => {
  const { look, settle, facts } = rotatedKey([TABLE]);
  expect(settle()).toEqual(['Retiring']);
  facts.spec.rewrap[0].sql.columns.push('d');
  expect(look()).toEqual(['Rewrapping', 'NoReport']);
});

test('a new pod must report on its own files, and need not on the table', () => {
  const { look, settle, facts, last } = rotatedKey([TABLE, FILES]);
  settle();
  facts.objects.pods.push(pod('q'));
  expect(look()).toEqual(['Verifying', 'NoReport']);
  expect(last().blockers).toMatchObject([
    { target: 'files', message: expect.stringMatching(/q\./) },
  ]);
});

test('a pass that grew old while another target was blocked is done again', () => {
  const { look, finish } = rotatedKey([TABLE, FILES]);
  ['table', 'files'].forEach((name) => finish(name));
  look(2 * HOUR);
  finish('table');
  look(48 * HOUR);
  finish('files');
  expect(look()).toEqual(['Verifying', 'NoReport']);
  finish('table');
  expect(look()).toEqual(['Retiring']);
});

test('frequent rotations neither restart a running pass nor move the floor', () => {
  const { look, report, finish, facts, last } = rotatedKey([TABLE]);
  const { id } = last().rounds[0]!;
  report('table', 'p', { state: 'running', heldUntil: HOUR });
  facts.usage.latest_version = 5;
  look(MINUTE);
  expect(last().rounds[0]!.id).toBe(id);
  finish('table');
  look();
  expect(last().rounds[0]).toMatchObject({ version: 5 });
  expect(last().state.retirement?.floor).toBe(2);
});

test('rotations that come faster than passes end do not put retirement off', () => {
  const { look, report, finish, facts, last } = rotatedKey([TABLE, FILES]);
  ['table', 'files'].forEach((name) => finish(name));
  look(2 * HOUR);
  report('table', 'p', { state: 'running', heldUntil: 9 * HOUR });
  finish('files');
  facts.usage.latest_version = 3;
  look(MINUTE);
  finish('table');
  expect(look()).toEqual(['Retiring']);
  facts.usage.min_decryption_version = 2;
  look();
  expect(last().rounds).toMatchObject([{ version: 3 }, { version: 3 }]);
});

test('raising keepVersions calls a retirement off, and so does removing retire', () => {
  const { look, settle, facts } = rotatedKey([TABLE]);
  settle();
  facts.spec.retire.keepVersions = 2;
  expect(look()).toEqual(['Idle']);
  facts.spec.retire = undefined;
  expect(settle()).toEqual(['Idle']);
});

describe('however long it lasts, retirement is blocked by', () => {
  const withClaim = pod('p', { claims: { data: 'data-db-0', logs: 'logs-db-0' } });
  const cases: Record<string, [object, object, string, string]> = {
    'no pod': [TABLE, { pods: [] }, 'NoLivePod', 'podSelector'],
    'only a finished pod': [TABLE, { pods: [pod('p', { phase: 'Succeeded' })] }, 'NoLivePod', ''],
    'a selected pod with no sidecar': [
      FILES,
      { pods: [pod('p'), pod('bare', { annotations: {} })] },
      'NoSidecar',
      'Pod bare',
    ],
    'a workload scaled to zero, beside one that runs': [
      FILES,
      { workloads: [workload('Deployment', 0)] },
      'ScaledToZero',
      'Deployment db',
    ],
    "the volume of a StatefulSet's pod that is gone": [
      FILES,
      {
        pods: [withClaim],
        workloads: [workload('StatefulSet', 1, ['data', 'logs'])],
        volumeClaims: ['data-db-0', 'data-db-1', 'logs-db-1', 'data-other-0'].map((name) =>
          claim(name),
        ),
      },
      'VolumeWithoutPod',
      'PersistentVolumeClaim data-db-1: ',
    ],
    'the volume of a StatefulSet that is gone': [
      FILES,
      { volumeClaims: [claim('data-old-0', { app: 'a' })] },
      'VolumeWithoutPod',
      'data-old-0',
    ],
    'the volume of a CronJob between its runs': [
      FILES,
      {
        workloads: [workload('CronJob', 1, [], { data: 'spool' })],
        volumeClaims: [claim('spool')],
      },
      'VolumeWithoutPod',
      'spool',
    ],
  };
  test.each(Object.keys(cases))('%s', (name) => {
    const [target, objects, reason, message] = cases[name]!;
    const { settle, facts, last } = rotatedKey([target]);
    const before = facts.objects;
    facts.objects = { ...before, ...objects };
    expect(settle()).toEqual(['Rewrapping', reason]);
    expect(last().blockers[0]!.message).toContain(message);
    facts.objects = before;
    expect(settle()).toEqual(['Retiring']);
  });

  test('a part of a shared volume that only an idle workload mounts', () => {
    const at = (path: string) => ({ claims: { data: 'x' }, subPaths: { data: [path] } });
    const { settle, facts } = rotatedKey([FILES], [pod('q', at('web'))]);
    const idle = workload('CronJob', 1, [], { data: 'x' });
    const mount = (path: string) => [{ ...idle, template: { ...idle.template, ...at(path) } }];
    facts.objects = { ...facts.objects, volumeClaims: [claim('x')], workloads: mount('web-jobs') };
    expect(settle()).toEqual(['Rewrapping', 'VolumeWithoutPod']);
    facts.objects = { ...facts.objects, workloads: mount('web/jobs') };
    expect(settle()).toEqual(['Retiring']);
  });

  test('a volume that only the memory of a pod leads to', () => {
    const { look, settle, facts } = rotatedKey([FILES], [pod('q', { claims: { data: 'x' } })]);
    facts.objects.volumeClaims = [claim('x')];
    look();
    facts.objects.pods = [pod('p')];
    expect(settle()).toEqual(['Rewrapping', 'VolumeWithoutPod']);
  });

  test.each([
    [{ state: 'running', heldUntil: MINUTE }, 'NoReport'],
    [{ state: 'interrupted', error: 'refused' }, 'TargetFailed'],
    [{ result: { tally: { ...NOTHING, failed: 1 }, finishedAt: 0 } }, 'RowsFailed'],
  ])('the report %j', (progress, reason) => {
    const { look, report } = rotatedKey([TABLE]);
    report('table', 'p', progress);
    expect(look(999 * HOUR)).toEqual(['Rewrapping', reason]);
  });

  test('suspend, and a second policy for the key', () => {
    const { settle, facts } = rotatedKey([TABLE]);
    facts.rivals = ['other'];
    facts.spec.suspend = true;
    expect(settle()).toEqual(['Verifying', 'ConflictingPolicy', 'Suspended']);
  });
});

test('a version that no backup holds is neither rewrapped to nor counted as kept', () => {
  const { look, settle, facts, last } = rotatedKey([TABLE]);
  settle();
  Object.assign(facts.usage, { latest_version: 3, min_decryption_version: 2 });
  facts.usage.backup = 'NotBackedUp';
  expect(settle()).toEqual(['Rewrapping', 'NotBackedUp']);
  expect(last()).toMatchObject({
    rounds: [{ version: 2, target: { safeRewrap: true } }],
    targets: [{ state: 'Waiting' }],
  });
  facts.usage.backup = 'BackedUp';
  look();
  expect(last().rounds).toMatchObject([{ version: 3 }]);
});

test('an empty target is looked at again after ever longer pauses, and stays blocked meanwhile', () => {
  const { look, finish, last } = rotatedKey([TABLE]);
  for (const pause of [5, 10, 20]) {
    const { id } = last().rounds[0]!;
    finish('table', { foundIn: [] });
    expect(look(pause * SECOND - 1)).toEqual(['Rewrapping', 'NothingFound', 'QuietPeriod']);
    expect(last().rounds[0]!.id).toBe(id);
    expect(look(1)).toEqual(['Rewrapping', 'NothingFound', 'NoReport', 'QuietPeriod']);
  }
});

test('nothing is retired, and no new kind of target is planned, beside an old replica', () => {
  const app = { name: 'app', podSelector, app: { port: 8080 } };
  const { settle, facts, last } = rotatedKey([TABLE]);
  facts.usage.upgrading = true;
  expect(settle()).toEqual(['Verifying', 'Upgrading']);
  facts.spec = DEFINITIONS.RotationPolicy.spec.parse({ ...facts.spec, rewrap: [TABLE, app] });
  settle();
  expect(last().rounds.map(({ target }) => target.name)).toEqual(['table']);
});

test("an app's own data may lie in any volume of its pods", () => {
  const app = { name: 'app', podSelector, app: { port: 8080 }, allowEmpty: true };
  const annotations = { 'keyturn.dev/store': 'main' };
  const { settle, facts } = rotatedKey(
    [app],
    [pod('p', { annotations, claims: { db: 'db-db-0' } })],
  );
  facts.objects.workloads = [workload('StatefulSet', 1, ['db'])];
  facts.objects.volumeClaims = [claim('db-db-0'), claim('db-db-1')];
  expect(settle()).toEqual(['Rewrapping', 'VolumeWithoutPod']);
});

test.each(['suspend', 'another target'])('a pass that has waited for %s is done again', (cause) => {
  const { look, finish, report, facts } = rotatedKey([TABLE, FILES]);
  ['table', 'files'].forEach((name) => finish(name));
  look(2 * HOUR);
  finish('table');
  if (cause === 'suspend') facts.spec.suspend = true;
  else report('files', 'p', { state: 'interrupted', error: 'refused' });
  look(MINUTE);
  facts.spec.suspend = false;
  finish('files');
  expect(look(MINUTE)).toEqual(['Verifying', 'NoReport']);
  finish('table');
  expect(look()).toEqual(['Retiring']);
});

test('a skipped version is not one of those that are kept', () => {
  const { settle, facts, last } = rotatedKey([TABLE]);
  facts.spec.retire.keepVersions = 2;
  Object.assign(facts.usage, { latest_version: 3, skipped_versions: [2] });
  expect(settle()).toEqual(['Idle']);
  facts.usage.latest_version = 4;
  settle();
  expect(last().state.retirement?.floor).toBe(3);
});
