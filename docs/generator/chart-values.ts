import { load } from 'js-yaml';
import type { Schema } from '../../crds/openapi.js';
import { code, type Page, prose, table } from './markdown.js';
import { read } from './sources.js';

const VALUES = 'charts/keyturn/values.yaml';

/** The comment above or beside each key that starts a line, by the key's dotted path. */
function commentsOf(yaml: string): Map<string, string> {
  const comments = new Map<string, string>();
  const path: string[] = [];
  let above: string[] = [];
  for (const line of yaml.split('\n')) {
    const [, indent = '', key] = /^( *)(\w+):/.exec(line) ?? [];
    const comment = /(?:^| )# (.*)/.exec(line)?.[1];
    if (comment !== undefined) above.push(comment);
    if (key !== undefined) {
      path.splice(indent.length / 2, Infinity, key);
      comments.set(path.join('.'), above.join(' '));
    }
    if (key !== undefined || comment === undefined) above = [];
  }
  return comments;
}

function schemaAt(root: Schema, path: readonly string[]): Schema | undefined {
  const definitions = root.definitions as Record<string, Schema>;
  return path.reduce<Schema | undefined>((schema, key) => {
    const field = schema?.properties?.[key] as Schema | undefined;
    return field?.$ref ? definitions[field.$ref.replace('#/definitions/', '')] : field;
  }, root);
}

/** A path such as docs/guides/install.md becomes a link. */
function linked(comment: string): string {
  return prose(comment).replace(/docs\/([\w/-]+\.md)/g, '[$1](../$1)');
}

export function chartValues(): Page {
  const text = read(VALUES);
  const schema = JSON.parse(read('charts/keyturn/values.schema.json')) as Schema;
  const values = load(text);
  const comments = commentsOf(text);
  const paths = [...comments.keys()];
  const rows: string[][] = [];
  const problems: string[] = [];
  for (const [path, comment] of comments) {
    if (paths.some((other) => other.startsWith(`${path}.`))) {
      if (comment !== '') rows.push([code(path), '', linked(comment)]);
      continue;
    }
    // A comment on `resources` is about its requests and limits too.
    if (comment === '' && !/\.resources\.\w+$/.test(path)) {
      problems.push(`${path} has no comment in ${VALUES}`);
    }
    const keys = path.split('.');
    const value = keys.reduce((parent, key) => (parent as Record<string, unknown>)[key], values);
    const choices = schemaAt(schema, keys)?.enum?.filter((choice) => choice !== '');
    const oneOf = choices ? ` One of ${choices.map((each) => code(String(each))).join(', ')}.` : '';
    rows.push([code(path), code(JSON.stringify(value)), linked(comment) + oneOf]);
  }
  return {
    file: 'chart-values.md',
    title: 'Chart values',
    source: `the comments in ${code(VALUES)}`,
    blocks: [
      'The chart refuses a key that is not listed here. [Install Keyturn](../guides/install.md) ' +
        'shows how to use it.',
      table(['Value', 'Default', 'Meaning'], rows),
    ],
    problems,
  };
}
