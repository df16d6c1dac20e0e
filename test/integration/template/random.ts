/** Random templates over SAMPLE. Most are valid, and many run to their end. */
import fc from 'fast-check';

const pick = (words: string) => fc.constantFrom(...words.split(' '));
const spaced = (...parts: fc.Arbitrary<string>[]) => fc.tuple(...parts).map((p) => p.join(' '));
const several = (part: fc.Arbitrary<string>, most: number, separator = ' ') =>
  fc.array(part, { minLength: 1, maxLength: most }).map((parts) => parts.join(separator));
const word = fc.constant;

const string = pick(
  '$d.user $d.password $d.empty $d.unicode $d.lines $d.control $d.port "a" `b` "\\xff"',
);
const integer = fc.oneof(pick('0 1 2 -1 65 0x1F600'), fc.integer().map(String));
const float = fc
  .oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.integer({ min: -99_999, max: 99_999 }).map((n) => n / 8),
    fc.integer().map((n) => n / 1000),
  )
  .map((value) => value.toExponential());
const collection = pick('$d.list $d.map $d.none $d.bare $d.map.A');
const other = pick('. $x $x true false $d.off $d.nothing $d.absent');

const directive = (verbs: string, flags: string[]) =>
  fc
    .tuple(fc.subarray(flags), pick(' 1 7 12'), pick('   . .0 .1 .3 .17'), pick(verbs))
    .map(([chosen, ...rest]) => `"%${chosen.join('')}${rest.join('')}|"`);
const FLAGS = ['+', '-', ' ', '0'];

/** `printf` with one directive. A float is not given what docs/reference/templates.md says that it lacks. */
export const printfCall = fc.oneof(
  spaced(word('printf'), directive('v e E f F g G d s', FLAGS), float),
  spaced(
    word('printf'),
    directive('v s q x X d b o O c U t T e', [...FLAGS, '#']),
    fc.oneof(string, integer, collection, pick('true nil')),
  ),
);

const action = (inner: fc.Arbitrary<string>) =>
  fc
    .tuple(fc.constantFrom('{{', '{{ ', '{{- '), inner, fc.constantFrom('}}', '\n}}', ' -}}'))
    .map((parts) => parts.join(''));
const keyword = (text: string) => action(word(text));
const joined = (...parts: fc.Arbitrary<string>[]) => fc.tuple(...parts).map((p) => p.join(''));

const { nodes } = fc.letrec<Record<string, string>>((tie) => ({
  operand: fc.oneof(
    { maxDepth: 3 },
    ...[string, integer, float, collection, other],
    tie('pipeline').map((inner) => `(${inner})`),
  ),
  command: fc.oneof(
    tie('operand'),
    spaced(pick('and or print println'), several(tie('operand'), 3)),
    spaced(pick('not len html urlquery'), fc.oneof(string, collection)),
    spaced(pick('eq ne'), tie('operand'), tie('operand')),
    ...[string, integer].map((kind) => spaced(pick('eq ne lt le gt ge'), kind, kind)),
    spaced(word('index $d.map'), pick('"b" "A" "absent"')),
    spaced(word('slice'), pick('$d.list $d.unicode'), several(pick('0 1 3'), 2)),
    printfCall,
  ),
  pipeline: fc.oneof(
    tie('command'),
    spaced(tie('command'), word('|'), fc.constantFrom('print', 'not', 'printf "%v"', 'or 0')),
  ),
  otherwise: fc.oneof(word(''), joined(keyword('else'), tie('nodes'))),
  node: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('a', ' ', '\n', ' é\t', '}', '{{/* c */}}', '{{- /* c */ -}}'),
    action(tie('pipeline')),
    action(spaced(word('$x'), pick(':= ='), tie('pipeline'))),
    action(spaced(word('template "t"'), tie('pipeline'))),
    joined(
      action(spaced(fc.constantFrom('if', 'with', 'with $x :='), tie('pipeline'))),
      ...[tie('nodes'), tie('otherwise'), keyword('end')],
    ),
    joined(
      action(
        spaced(
          fc.constantFrom('range', 'range $x :=', 'range $x =', 'range $x, $y :='),
          fc.oneof(collection, pick('0 3')),
        ),
      ),
      tie('nodes'),
      fc.constantFrom('', '{{if $x}}{{break}}{{end}}', '{{with .}}{{continue}}{{end}}'),
      ...[tie('nodes'), tie('otherwise'), keyword('end')],
    ),
  ),
  nodes: several(tie('node'), 3, ''),
}));

export const program = nodes!.map(
  (body) =>
    `{{define "t"}}<{{.}}>{{end}}{{$d := (secret "x").Data}}{{$x := 1}}{{with $d}}${body}{{end}}`,
);

/** Tokens in any order, to compare what the two parsers accept. */
export const soup = several(
  fc.constantFrom(
    ...'{{ {{ }} }} {{- -}} {{end}} {{else}} if range with else end template block define'.split(
      ' ',
    ),
    ...'break nil print not $ $x := = , | ( ) . .a 1 - "a" ` /* */'.split(' '),
    ...[' ', ' ', ' ', ' ', ' ', '\n', '{{if 1}}', '{{range 1}}'],
  ),
  7,
  '',
).map((tokens) => `{{$x := 1}}{{${tokens}}}`);
