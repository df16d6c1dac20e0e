import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Chain } from '../../../operator/engine/core/audit/chain.js';
import { openEntry } from '../../../operator/engine/core/audit/entry.js';
import { problemsIn } from '../../support/audit.js';

const write = (chain: Chain, time: number, path = 'é/a') =>
  chain.append(openEntry('request', time, `"request":{"path":"${path}"}`, undefined)).trimEnd();

/** Three runs of a process, with four lines each. */
function restartedLog(): string[] {
  const lines: string[] = [];
  let chain: Chain | undefined;
  for (const time of [1000, 2000, 3000]) {
    chain = new Chain(time, chain ? [chain.head!] : []);
    for (let n = 0; n < 4; n++) lines.push(write(chain, time));
  }
  return lines;
}

const log = restartedLog();
const place = fc.nat(log.length - 1);

test('accepts a log as it was written', () => {
  expect(problemsIn(log)).toEqual([]);
});

test('finds any changed character, and names its line first', () => {
  fc.assert(
    fc.property(place, fc.nat(), fc.string({ minLength: 1, maxLength: 1 }), (at, n, char) => {
      const line = log[at]!;
      const column = n % line.length;
      fc.pre(line[column] !== char);
      const edited = log.with(at, line.slice(0, column) + char + line.slice(column + 1));
      expect(problemsIn(edited)[0]).toMatch(new RegExp(`^${at + 1}: `));
    }),
    { numRuns: 1000 },
  );
});

test('reports an edit once', () => {
  expect(problemsIn(log.with(5, log[5]!.replace('é/a', 'é/b')))).toEqual([
    '6: the line was edited',
  ]);
});

test('finds any run of removed lines that does not reach the end', () => {
  for (let from = 0; from < log.length; from++) {
    for (let to = from + 1; to < log.length; to++) {
      const problems = problemsIn(log.toSpliced(from, to - from));
      expect(problems).toEqual([expect.stringMatching(`^${from + 1}: .* removed or moved`)]);
    }
  }
});

test('finds any two lines that changed places, and any repeated line', () => {
  for (let a = 0; a < log.length; a++) {
    expect(problemsIn([...log, log[a]!])).toEqual([expect.stringContaining('moved or repeated')]);
    for (let b = a + 1; b < log.length; b++) {
      expect(problemsIn(log.with(a, log[b]!).with(b, log[a]!))).not.toEqual([]);
    }
  }
});

test('finds a line that was edited and given a fitting hash, at the next one', () => {
  const chain = new Chain(0, []);
  const first = write(chain, 0);
  const { head } = chain;
  const [, third] = [write(chain, 0), write(chain, 0)];
  chain.head = head;
  expect(problemsIn([first, write(chain, 0, 'other'), third!])).toEqual([
    expect.stringMatching(/^3: entry 2 .* was replaced/),
  ]);
});

test('a partial log may lack its oldest lines, and no others', () => {
  const partial = { partial: true };
  for (const from of [2, 4, 5]) expect(problemsIn(log.slice(from), partial)).toEqual([]);
  for (const gone of [3, 4, 5]) {
    expect(problemsIn(log.toSpliced(gone, 1).slice(1), partial)).toHaveLength(1);
  }
  expect(problemsIn(log.toSpliced(4, 4).slice(1), partial)).toHaveLength(1);
});

test('follows the chains of replicas that share a file', () => {
  const one = new Chain(0, []);
  const lines = [write(one, 0)];
  const other = new Chain(1, [one.head!]);
  lines.push(write(one, 1), write(other, 1), write(one, 2), write(other, 2));
  expect(problemsIn(lines)).toEqual([]);
  expect(problemsIn(lines.toSpliced(2, 1))).toHaveLength(1);
});

test('passes over other output only when told to, and never over an entry without a link', () => {
  const mixed = log.toSpliced(2, 0, '{"level":"info","msg":"listening"}');
  expect(problemsIn(mixed)).toEqual([expect.stringMatching(/^3: .*--mixed/)]);
  expect(problemsIn(mixed, { mixed: true })).toEqual([]);
  expect(problemsIn([...mixed, '{"type": "request"}'], { mixed: true })).toHaveLength(1);
});
