import { FUNCTIONS, SCRATCH_METHODS } from '../../common/template/functions/index.js';
import { code, type Page } from './markdown.js';

export function templateFunctions(): Page {
  // The interpreter runs these two itself, because they may leave an operand unevaluated.
  const names = ['and', 'or', ...FUNCTIONS.keys()].filter((name) => name !== 'scratch');
  const list = (some: string[]): string => some.toSorted().map(code).join(', ');
  return {
    file: 'template-functions.md',
    title: 'Template functions',
    source: '`common/template/functions/`',
    blocks: [
      "A [template](templates.md) can call these functions of Go's `text/template` and of Vault " +
        'Agent. A value that is piped in is the last argument.',
      list(names.filter((name) => !name.startsWith('sprig_'))),
      '## From Sprig',
      list(names.filter((name) => name.startsWith('sprig_'))),
      '## The scratch pad',
      list([...SCRATCH_METHODS.keys()].map((name) => `scratch.${name}`)),
    ],
  };
}
