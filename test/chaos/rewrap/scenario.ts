/** Makes up an app, the way it stores ciphertexts, and a policy that may be wrong about it. */
import { type Form, FORMS, formNamed } from '../../support/forms.js';
import { randomFor } from '../random.js';

export type Scenario = ReturnType<typeof scenarioFor>;

const WRITERS = {
  files: ['none', 'append', 'open without O_APPEND', 'read and save'],
  table: ['none', 'append', 'read and save'],
} as const;
const MISTAKES = {
  files: ['typo', 'typo in an alternative', 'no writeMode', 'place left out'],
  table: ['wrong column', 'missing column', 'place left out'],
} as const;

const SAMPLE = `vault:v1:${'a+/B'.repeat(20)}`;
const fitsOnLine = (form: Form) => /^[ -~]*$/.test(form.store(SAMPLE));

/** Every pairing of a place and a writer with a mistake, or with none. */
const OUTLINES = (['files', 'table'] as const).flatMap((place) =>
  WRITERS[place].flatMap((writer) =>
    [undefined, undefined, undefined, ...MISTAKES[place]].map((mistake) => ({
      ...{ place, writer, mistake },
    })),
  ),
);
export const OUTLINE_COUNT = OUTLINES.length;

export function scenarioFor(index: number) {
  const { place, writer, mistake } = OUTLINES[index % OUTLINES.length]!;
  const { below, pick } = randomFor(`scenario ${index}`);
  // Of the three set-ups without a mistake, one meets version 10 and one holds easy forms.
  const variant = mistake
    ? undefined
    : OUTLINES.slice(0, index % OUTLINES.length).filter(
        (other) => other.place === place && other.writer === writer,
      ).length;
  const version = variant === 0 ? 9 : variant === 1 ? 1 : pick([1, 8, 9]);
  const keepsOpen = writer === 'append' || writer === 'open without O_APPEND';
  // What the policy says of the app is true: a false consent is outside the promise.
  const writeMode = keepsOpen || (writer === 'none' && below(3) === 0) ? 'InPlace' : 'Replace';
  const allowGrowth = writer !== 'open without O_APPEND' && below(4) > 0;
  const isInPlace = place === 'files' && writeMode === 'InPlace';

  const isRewritable = (form: Form) =>
    ((version === 9 && form.grows) || form.rewraps) === 'always' &&
    !(isInPlace && form.isCompressed) &&
    !(isInPlace && version === 9 && (!allowGrowth || form.store(SAMPLE).includes('\0')));
  const possible = FORMS.filter(
    (form) => place === 'table' || writer === 'none' || fitsOnLine(form),
  );
  // A mistake shows only if nothing else blocks.
  const easy = variant === 2 ? [] : possible.filter(isRewritable);
  const formsOfPart = () => [
    formNamed('plain'),
    ...Array.from({ length: 3 }, () => pick(easy.length > 0 ? easy : possible)),
  ];
  const parts = { first: formsOfPart(), second: formsOfPart() };
  const forms = Object.values(parts).flat();
  return {
    name: `s${index}`,
    ...{ place, writer, mistake, version, writeMode, allowGrowth, parts },
    ignoreUnreadable: below(3) === 0 && !forms.some(({ isOpaque }) => isOpaque),
    mustRetire: !mistake && forms.every(isRewritable),
  };
}

export const describe = (scenario: Scenario) =>
  JSON.stringify(scenario, (_, value) => (value?.store ? value.name : value));
