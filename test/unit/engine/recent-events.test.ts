import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RecentEvents } from '../../../operator/engine/core/events/recent.js';

const event = (revision: number, namespace: string, id = ''): any => ({
  id,
  revision: String(revision),
  data: { namespace, event: { metadata: {} } },
});
const all = () => true;

test('a busy namespace evicts only its own events', () => {
  const recent = new RecentEvents(1, 50_000);
  const quiet = event(1, 'quiet/');
  recent.add(quiet);
  for (let revision = 2; revision <= 1000; revision++) recent.add(event(revision, 'busy/'));
  const span = { from: 1, through: 1000 };
  expect(recent.find(span, (path) => path === 'quiet/', all)).toEqual({ from: 1, events: [quiet] });
  expect(recent.find(span, all, all).from).toBeGreaterThan(900);
});

test('whatever was dropped or joined, an answer is whole and in order from where it says', () => {
  const commits = fc.array(fc.array(fc.constantFrom(...'aaabbcdefg'), { maxLength: 4 }), {
    maxLength: 40,
  });
  const room = fc.integer({ min: 500, max: 30_000 });
  const asked = fc.subarray([...'abcdefg']);
  const revision = fc.integer({ min: 1, max: 40 });
  const cases = fc.tuple(commits, room, asked, revision, revision, revision);
  fc.assert(
    fc.property(cases, ([commits, room, asked, split, from, length]) => {
      const events = commits.flatMap((paths, at) =>
        paths.map((path, n) => event(at + 1, path, `${n}`)),
      );
      const [older, recent] = [new RecentEvents(1, room), new RecentEvents(split, room)];
      for (const each of events) recent.add(each);
      for (const each of events) if (each.revision < recent.start) older.add(each);
      recent.prepend(older);
      const through = from + length;
      const found = recent.find({ from, through }, (path) => asked.includes(path), all);
      expect(found.from).toBeGreaterThanOrEqual(from);
      expect(found.events).toEqual(
        events.filter(
          ({ revision, data }) =>
            revision >= found.from && revision <= through && asked.includes(data.namespace),
        ),
      );
    }),
    { seed: 1, numRuns: 2000 },
  );
});
