/** Reads YAML or JSON as kubectl does, and remembers the line of each field. */
import {
  boolYaml11Tag,
  constructFromEvents,
  CORE_SCHEMA,
  type Event,
  EVENT_ID,
  getScalarValue,
  mergeTag,
  parseEvents,
  YAMLException,
} from 'js-yaml';

export type FieldPath = readonly PropertyKey[];

export interface Document {
  readonly value: unknown;
  /** The line of the field, or else of the nearest one above it that is in the text. */
  lineOf(path: FieldPath): number;
}

export interface SyntaxProblem {
  readonly line: number;
  readonly message: string;
}

/** kubectl reads `yes` and `off` as booleans, and so must we, or a manifest would work only here. */
const SCHEMA = CORE_SCHEMA.withTags(mergeTag, boolYaml11Tag);

/** Aliases can make a small text stand for a huge value. */
const MAX_NODES = 200_000;

/** What comes along with text from a web page, and the parser's own message does not name. */
const PASTED: readonly [RegExp, string][] = [
  [/^```/m, 'remove the Markdown fence'],
  [/^ *(- )?([\w./-]+:)?\u00a0/m, 'this line has a no-break space where a plain one belongs'],
  [/^[ \t]*\/\/ /m, 'a comment starts with #, not //'],
];

/** Each document is parsed alone, so that a mistake in one leaves the others readable. */
export function readDocuments(text: string): (Document | SyntaxProblem)[] {
  let nextLine = 1;
  return text
    .replace(/^%YAML .*/gm, '')
    .split(/(?<=\n)(?=---(?:\s|$))/)
    .flatMap((source) => {
      const firstLine = nextLine;
      nextLine += lineBreaks(source);
      return readPart(source, firstLine);
    });
}

function readPart(source: string, firstLine: number): (Document | SyntaxProblem)[] {
  try {
    const events = parseEvents(source, {});
    const values = constructFromEvents(events, { source, schema: SCHEMA });
    const starts = events.flatMap(({ type }, index) => (type === EVENT_ID.DOCUMENT ? [index] : []));
    return values.map((value, index) => ({
      value: withoutNulls(value, { left: MAX_NODES }, 0),
      lineOf(path) {
        const offset = offsetOf(source, events, (starts[index] ?? 0) + 1, path);
        return firstLine + lineBreaks(source.slice(0, offset));
      },
    }));
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    for (const [pattern, cause] of PASTED) {
      const at = source.search(pattern);
      if (at < 0) continue;
      const line = firstLine + lineBreaks(source.slice(0, at));
      return [{ line, message: `invalid YAML: ${cause}` }];
    }
    return [{ line: firstLine + (error.mark?.line ?? 0), message: explain(error.reason) }];
  }
}

/** The parser quotes an alias or a tag, and an unquoted password can look like either. */
function explain(reason: string): string {
  return /alias|\btag\b/.test(reason)
    ? 'invalid YAML: unknown alias or tag; put a value that starts with * or ! in quotes'
    : `invalid YAML: ${reason}`;
}

function lineBreaks(text: string): number {
  return text.split('\n').length - 1;
}

/** The API server drops a field that is null, such as `annotations:` with nothing below it. */
function withoutNulls(value: unknown, nodes: { left: number }, depth: number): unknown {
  if (nodes.left-- === 0 || depth > 200) throw new YAMLException('the document is too large');
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => withoutNulls(item, nodes, depth + 1));
  return Object.fromEntries(
    Object.entries(value)
      .filter(([, item]) => item !== null)
      .map(([key, item]) => [key, withoutNulls(item, nodes, depth + 1)]),
  );
}

function offsetOf(source: string, events: Event[], root: number, path: FieldPath): number {
  let node = root;
  let offset = startOf(events[node]) ?? 0;
  for (const step of path) {
    const children = childrenOf(events, node);
    const inMapping = events[node]?.type === EVENT_ID.MAPPING;
    const position = inMapping
      ? children.findIndex((child, index) => {
          const key = events[child];
          return (
            index % 2 === 0 && key?.type === EVENT_ID.SCALAR && getScalarValue(source, key) === step
          );
        })
      : Number(step);
    const named = children[position];
    if (named === undefined) break;
    offset = startOf(events[named]) ?? offset;
    node = (inMapping ? children[position + 1] : undefined) ?? named;
  }
  return offset;
}

/** Where the direct children of a collection are among the events. Keys and values alternate. */
function childrenOf(events: Event[], node: number): number[] {
  const opens = (index: number): boolean =>
    events[index]?.type === EVENT_ID.MAPPING || events[index]?.type === EVENT_ID.SEQUENCE;
  const children: number[] = [];
  for (let index = node + 1, depth = opens(node) ? 1 : 0; depth > 0; index++) {
    if (events[index]?.type === EVENT_ID.POP) depth--;
    else if (depth === 1) children.push(index);
    if (opens(index)) depth++;
  }
  return children;
}

function startOf(event: Event | undefined): number | undefined {
  if (!event || !('anchorStart' in event)) return undefined;
  const start =
    'start' in event ? event.start : 'valueStart' in event ? event.valueStart : event.anchorStart;
  return start < 0 ? undefined : start;
}
