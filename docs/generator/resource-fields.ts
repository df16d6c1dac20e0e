import type { Definition } from '../../crds/definition.js';
import { API_VERSION, GROUP } from '../../crds/definition.js';
import { DEFINITIONS, type Kind, KINDS } from '../../crds/index.js';
import { type CelRule, jsonSchemaOf, type Schema, VALIDATIONS } from '../../crds/openapi.js';
import { code, type Page, prose, table } from './markdown.js';

/** Whole numbers have this bound only because the API server wants one. */
const INT32 = 2 ** 31 - 1;

function typeOf(schema: Schema): string {
  if (schema.items) return `list of ${typeOf(schema.items as Schema)}`;
  if (typeof schema.additionalProperties === 'object' && !schema.properties) {
    return `map of ${typeOf(schema.additionalProperties)}`;
  }
  return schema.format === 'date-time' ? 'time' : String(schema.type ?? 'any');
}

function defaultOf({ default: value }: Schema): string {
  if (typeof value === 'number' || typeof value === 'boolean') return code(String(value));
  return typeof value === 'string' && value !== '' ? code(value) : '';
}

function constraintsOf(schema: Schema): string[] {
  const { minimum = 0, maximum = INT32 } = schema;
  const most = schema.maxItems ?? schema.maxProperties;
  const rules = (schema[VALIDATIONS] ?? []) as CelRule[];
  return [
    schema.enum && `One of ${schema.enum.map((value) => code(String(value))).join(', ')}.`,
    maximum < INT32 && `From ${minimum} to ${maximum}.`,
    most !== undefined && `At most ${most}.`,
    ...rules.map(({ message }) => `Rule: ${prose(message)}.`),
  ].filter((text) => typeof text === 'string');
}

function rowsBelow(schema: Schema, path: string): string[][] {
  if (schema.items) return rowsBelow(schema.items as Schema, `${path}[]`);
  if (!schema.properties) {
    const values = schema.additionalProperties;
    return typeof values === 'object' ? rowsBelow(values, `${path}.<key>`) : [];
  }
  return Object.entries(schema.properties as Record<string, Schema>).flatMap(([name, field]) => {
    const row = [
      code(`${path}.${name}`),
      typeOf(field),
      schema.required?.includes(name) ? 'required' : defaultOf(field),
      [prose(field.description ?? ''), ...constraintsOf(field)].join(' '),
    ];
    return [row, ...rowsBelow(field, `${path}.${name}`)];
  });
}

function sectionOf(kind: Kind): string[] {
  const { description, plural, shortNames, spec, status }: Definition = DEFINITIONS[kind];
  const names = [`${plural}.${GROUP}`, ...shortNames].map(code).join(' or ');
  const statusRows = rowsBelow(jsonSchemaOf(status), 'status')
    .filter(([name]) => !name?.includes('conditions[]'))
    .map((row) => row.toSpliced(2, 1));
  return [
    `## ${kind}`,
    `${prose(description)} In \`kubectl\`, call it ${names}.`,
    constraintsOf(jsonSchemaOf(spec)).join(' '),
    table(['Field', 'Type', 'Default', 'Meaning'], rowsBelow(jsonSchemaOf(spec), 'spec')),
    table(['Field', 'Type', 'Meaning'], statusRows),
  ];
}

export function resourceFields(): Page {
  return {
    file: 'resource-fields.md',
    title: 'Resource fields',
    source: 'the schemas in `crds/`',
    blocks: [
      `All kinds are namespaced, and have the API version ${code(API_VERSION)}. A field that is ` +
        'marked as required is needed only when its parent is there. `kubectl explain` prints the ' +
        'same descriptions.',
      '[How resources behave](resources.md) and [Rotation](rotation.md) say what the operator ' +
        'does with them, and [Conditions](conditions.md) what it reports.',
      ...KINDS.flatMap(sectionOf),
    ],
  };
}
