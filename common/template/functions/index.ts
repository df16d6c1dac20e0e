/** Every function that a template can name. */
import { fixed, type Func, text, variadic } from '../signature.js';
import { NO_DATA, present } from '../values.js';
import { BUILTINS } from './builtins.js';
import { ENCODINGS } from './encodings.js';
import { HOST_FUNCTIONS } from './host.js';
import { NUMBERS } from './numbers.js';
import { METHODS, SCRATCH } from './scratch.js';
import { SPRIG } from './sprig.js';
import { STRINGS } from './strings.js';

export { SCRATCH };
export const SCRATCH_METHODS: ReadonlyMap<string, Func> = new Map(Object.entries(METHODS));

export const FUNCTIONS: ReadonlyMap<string, Func> = new Map([
  ...Object.entries({ ...BUILTINS, ...HOST_FUNCTIONS, ...STRINGS, ...ENCODINGS, ...NUMBERS }),
  ...Object.entries(SPRIG).map(([name, func]) => [`sprig_${name}`, func] as const),
  ['scratch', fixed([], () => SCRATCH)],
  [
    'executeTemplate',
    variadic([text], present, (name, [dot = NO_DATA], context) =>
      context.executeTemplate(name, dot),
    ),
  ],
]);

/** Says why a template cannot call this, if it cannot. */
export function checkFunction(name: string): string | undefined {
  if (FUNCTIONS.has(name) || name === 'and' || name === 'or') return undefined;
  const hint = FUNCTIONS.has(`sprig_${name}`) ? `; did you mean sprig_${name}?` : '';
  return `function ${name} is not defined${hint}`;
}
