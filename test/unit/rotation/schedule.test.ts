import { describe, expect, test } from 'vitest';
import { DAY, HOUR, SECOND } from '../../../common/duration.js';
import { DEFINITIONS } from '../../../crds/index.js';
import { check, describeProblem } from '../../../crds/problems.js';
import { dueRotation, nextRotation } from '../../../operator/controllers/rotation-policy/due.js';
import { planRestarts } from '../../../operator/controllers/rotation-policy/restart.js';

const start = Date.parse('2030-03-01T00:00:00Z');
const state = { trigger: 'a', anchor: start };

describe('a rotation is due', () => {
  const daily = { interval: '1d', suspend: false };

  test('after an interval, and missed ones make one', () => {
    expect(dueRotation(daily, state, 'a', start + DAY - 1)).toBeUndefined();
    const after = dueRotation(daily, state, 'a', start + 9.5 * DAY)!;
    expect(after).toEqual({ trigger: 'a', anchor: start + 9.5 * DAY });
    expect(dueRotation(daily, after, 'a', start + 9.5 * DAY)).toBeUndefined();
  });

  test('for a new value of the annotation, and not for its removal or return', () => {
    expect(dueRotation(daily, state, 'b', start)).toEqual({ trigger: 'b', anchor: start });
    expect(dueRotation(daily, state, '', start)).toBeUndefined();
    expect(dueRotation(daily, state, '', start + DAY)?.trigger).toBe('a');
  });

  test('never while suspended, or with no timing', () => {
    expect(dueRotation({ ...daily, suspend: true }, state, 'b', start + DAY)).toBeUndefined();
    expect(dueRotation({ suspend: false }, state, 'a', start + 999 * DAY)).toBeUndefined();
  });

  test('by cron, in UTC unless a zone is given', () => {
    const next = (timeZone?: string) =>
      new Date(nextRotation({ schedule: '0 3 * * 0', timeZone, suspend: false }, start)!);
    expect(next()).toEqual(new Date('2030-03-03T03:00:00Z'));
    expect(next('Asia/Tokyo')).toEqual(new Date('2030-03-02T18:00:00Z'));
  });

  test.each(['2030-03-30', '2030-10-26'])('once a day as the clocks change after %s', (day) => {
    const spec = { schedule: '30 2 * * *', timeZone: 'Europe/Paris', suspend: false };
    const from = Date.parse(`${day}T12:00:00Z`);
    let current = { trigger: '', anchor: from };
    let rotations = 0;
    for (let now = from; now < from + 2 * DAY; now += HOUR / 6) {
      const due = dueRotation(spec, current, '', now);
      if (due) [current, rotations] = [due, rotations + 1];
    }
    expect(rotations).toBe(2);
  });
});

const files = (path: string) => [{ name: 'a', podSelector: {}, files: { paths: [path] } }];

test.each([
  [{ interval: '0s' }, 'interval: expected at least 1s'],
  [{ interval: 'soon' }, 'interval: expected a duration'],
  [{ schedule: '0 3 * *' }, 'schedule: expected a cron expression'],
  [{ schedule: '0 0 31 2 *' }, 'schedule: expected a cron expression'],
  [{ schedule: '2031-01-01T00:00:00' }, 'schedule: expected a cron expression'],
  [{ schedule: '@daily', timeZone: 'Mars/Olympus' }, 'timeZone: expected a time zone'],
  [{ interval: '1d', timeZone: 'UTC' }, 'timeZone needs schedule'],
  [{ targetRef: { kind: 'KvSecret', name: 'a' }, retire: {} }, 'need a TransitKey'],
  [{ rewrap: files('data/*') }, 'paths[0]: expected a path'],
  [{ rewrap: files('/data/../etc/*') }, 'paths[0]: expected a path'],
])('the spec %j is refused', (fields, message) => {
  const spec = { targetRef: { kind: 'TransitKey', name: 'a' }, ...fields };
  const { problems } = check(DEFINITIONS.RotationPolicy.spec, spec);
  expect(problems?.map(describeProblem)).toEqual([expect.stringContaining(message)]);
});

describe('restarts', () => {
  const web = { kind: 'Deployment', name: 'web' };

  test('need a change from what was seen', () => {
    expect(planRestarts([web], {}, '1', start)).toEqual([]);
    expect(planRestarts([web], { seen: '1' }, '1', start)).toEqual([]);
    expect(planRestarts([web], { seen: '1' }, '2', start)).toMatchObject([web]);
  });

  test('that come close together are one, also from two policies', () => {
    const restarts = planRestarts([web], { seen: '1' }, '2', start);
    const { at } = restarts[0]!;
    expect(planRestarts([web], { seen: '2', restarts }, '3', at - 1)).toEqual(restarts);
    expect(planRestarts([web], { seen: 'x' }, 'y', at - 3 * SECOND)).toEqual(restarts);
  });

  test('happen again for a change that the last one may have missed', () => {
    const restarts = planRestarts([web], { seen: '1' }, '2', start);
    const { at } = restarts[0]!;
    expect(planRestarts([web], { seen: '2', restarts }, '3', at)[0]!.at).toBeGreaterThan(at);
  });

  test('of different workloads are at different times', () => {
    const all = planRestarts([web, { ...web, name: 'api' }], { seen: '1' }, '2', start);
    expect(new Set(all.map(({ at }) => at)).size).toBe(2);
  });
});
