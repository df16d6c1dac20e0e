/** The table that sets figures at one size beside those at ten times that. */
import { ratio, verdict } from '../report.js';

const TARGETS = {
  rate: { text: 'at least 0.8', isMet: (share: number) => share >= 0.8 },
  flat: { text: 'at most 1.2', isMet: (share: number) => share <= 1.2 },
  bounded: { text: 'at most 2', isMet: (share: number) => share <= 2 },
};

export function growthRow(
  name: string,
  [small, large]: readonly number[],
  show: (value: number) => string,
  target?: keyof typeof TARGETS,
): string[] {
  const cells = [name, show(small!), show(large!), ratio(large!, small!)];
  if (!target) return cells;
  return [...cells, TARGETS[target].text, verdict(TARGETS[target].isMet(large! / small!))];
}

export const growthHeads = (sizes: readonly string[]) => [
  'Figure',
  ...sizes,
  'Ratio',
  'Target',
  'Result',
];
