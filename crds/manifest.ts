import { dump } from 'js-yaml';
import { API_VERSION_NAME, type Column, type Definition, GROUP } from './definition.js';
import { DEFINITIONS, type Kind } from './index.js';
import { immutableRule, jsonSchemaOf, structural, VALIDATIONS } from './openapi.js';

const READY = '.status.conditions[?(@.type=="Ready")]';

const COMMON_COLUMNS: readonly Column[] = [
  { name: 'Ready', type: 'string', jsonPath: `${READY}.status` },
  { name: 'Reason', type: 'string', jsonPath: `${READY}.reason` },
  { name: 'Message', type: 'string', jsonPath: `${READY}.message`, priority: 1 },
  { name: 'Age', type: 'date', jsonPath: '.metadata.creationTimestamp' },
];

/** The CustomResourceDefinition of a kind, as it stands in crds/yaml. */
export function crdYaml(kind: Kind): string {
  const definition: Definition = DEFINITIONS[kind];
  const { plural, shortNames, columns } = definition;
  const crd = {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    metadata: { name: `${plural}.${GROUP}` },
    spec: {
      group: GROUP,
      scope: 'Namespaced',
      names: {
        kind,
        listKind: `${kind}List`,
        plural,
        singular: kind.toLowerCase(),
        shortNames,
        categories: ['keyturn'],
      },
      versions: [
        {
          name: API_VERSION_NAME,
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [...columns, ...COMMON_COLUMNS],
          schema: { openAPIV3Schema: rootSchema(definition) },
        },
      ],
    },
  };
  return `# Generated from the schemas in crds/ by "make crds".\n${dump(crd, { noRefs: true, lineWidth: 100 })}`;
}

function rootSchema(definition: Definition): object {
  const spec = jsonSchemaOf(definition.spec);
  return {
    type: 'object',
    description: definition.description,
    ...(definition.spec.safeParse(undefined).success ? {} : { required: ['spec'] }),
    properties: {
      apiVersion: { type: 'string' },
      kind: { type: 'string' },
      metadata: { type: 'object' },
      spec: { description: 'What is wanted.', ...structural(spec) },
      status: {
        description: 'What the operator last saw. It never holds a secret.',
        ...structural(jsonSchemaOf(definition.status)),
      },
    },
    [VALIDATIONS]: definition.immutable.map((field) => immutableRule(spec, field)),
  };
}
