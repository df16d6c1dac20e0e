import { existsSync } from 'node:fs';
import ts from 'typescript';
import { code, mismatches, type Page, table } from './markdown.js';
import { ALARM_REASONS, EVENT_REASONS, READY_REASONS } from './reasons.js';
import { literalsOf, nodesOf, read, sourceFiles } from './sources.js';

const DESCRIPTIONS = 'docs/generator/reasons.ts';
/** Its tables describe the reasons in `status.blockedBy`. */
const ROTATION = 'docs/reference/rotation.md';
/** A target's traits call the reason for its failed values `failure`. */
const NAMES = ['reason', 'failure'];

/** The first argument of each `new <className>(...)`. */
function thrown(nodes: readonly ts.Node[], className: string): string[] {
  return nodes
    .filter(ts.isNewExpression)
    .filter(({ expression }) => expression.getText() === className)
    .flatMap((node) => literalsOf(node.arguments?.[0]));
}

/** The value of each member or variable that is named for a reason. */
function assigned(nodes: readonly ts.Node[]): string[] {
  return nodes
    .filter((node) => ts.isPropertyAssignment(node) || ts.isVariableDeclaration(node))
    .filter(({ name }) => NAMES.includes(name.getText()))
    .flatMap(({ initializer }) => literalsOf(initializer));
}

/** Each argument for a parameter that is named for a reason. */
function passed(nodes: readonly ts.Node[]): string[] {
  const calls = nodes.filter(ts.isCallExpression);
  return nodes
    .filter(ts.isParameter)
    .filter(({ name }) => NAMES.includes(name.getText()))
    .flatMap((parameter) => {
      const name = ts.getNameOfDeclaration(parameter.parent)?.getText();
      const position = parameter.parent.parameters.indexOf(parameter);
      return calls
        .filter(({ expression }) => expression.getText().split('.').at(-1) === name)
        .flatMap((call) => literalsOf(call.arguments[position]));
    });
}

function blockingReasons(): string[] {
  const page = existsSync(ROTATION) ? read(ROTATION) : '';
  const firstCells = page.match(/^\|[^|]*/gm) ?? [];
  return firstCells.join().match(/(?<=`)[A-Z]\w+(?=`)/g) ?? [];
}

function meanings(reasons: Readonly<Record<string, string>>): string {
  const rows = Object.entries(reasons).map(([reason, meaning]) => [code(reason), meaning]);
  return table(['Reason', 'Meaning'], rows);
}

export function conditions(): Page {
  const nodes = sourceFiles('operator/controllers', 'common').flatMap(nodesOf);
  const stalled = thrown(nodes, 'Stalled');
  const ofReady = [...stalled, ...thrown(nodes, 'NotReady')];
  const described = Object.keys({ ...READY_REASONS, ...ALARM_REASONS, ...EVENT_REASONS });
  const blocking = blockingReasons().filter((reason) => !described.includes(reason));
  const others = [...assigned(nodes), ...passed(nodes)].filter(
    (reason) => /^[A-Z]\w+$/.test(reason) && !blocking.includes(reason),
  );
  return {
    file: 'conditions.md',
    title: 'Conditions and Events',
    source: `the reasons in \`operator/controllers/\` and the descriptions in ${code(DESCRIPTIONS)}`,
    blocks: [
      '## Ready and Stalled',
      'Every resource has `status.observedGeneration` and a `Ready` condition, whose message says ' +
        'what to do. While only a person can help, it also has a `Stalled` condition with the same ' +
        'reason. `kubectl get keyturn -A -o wide` shows the reasons and the messages.',
      table(
        ['Reason', 'Stalled', 'Meaning'],
        Object.entries(READY_REASONS).map(([reason, meaning]) => [
          code(reason),
          stalled.includes(reason) ? 'yes' : '',
          meaning,
        ]),
      ),
      'A RotationPolicy stays Ready while its rotation is blocked. [Rotation](rotation.md) lists ' +
        'the reasons in its `status.blockedBy`.',
      '## RetiredVersionNeeded',
      'A RotationPolicy has this condition only while it is true.',
      meanings(ALARM_REASONS),
      '## Kubernetes Events',
      'A resource gets an Event whenever the reason of `Ready` changes. A RotationPolicy also ' +
        'gets one when `RetiredVersionNeeded` appears, or something new blocks its rotation. These are the others.',
      meanings(EVENT_REASONS),
    ],
    problems: mismatches([...ofReady, ...others], described, DESCRIPTIONS),
  };
}
