// ESLint rules on where imports may point. Type imports count like any other.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import ts from 'typescript';

const withoutExtension = (path) => path.replace(/\.[jt]sx?$/, '');

/** The project's files that the text imports, as paths from the root. */
function importsOf(file, text) {
  return ts
    .preProcessFile(text)
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName, pos }) => ({ target: join(dirname(file), fileName), pos }));
}

/** An import joins two entries of the deepest folder that holds both files. A folder ends in `/`. */
function siblingsOf(...files) {
  const [from, to] = files.map((file) => withoutExtension(file).split(/(?<=\/)/));
  const depth = from.findIndex((part, at) => part !== to[at]) + 1;
  return [from, to].map((parts) => parts.slice(0, depth).join(''));
}

function graphOf(root, folders) {
  const graph = new Map();
  for (const folder of folders) {
    for (const name of readdirSync(join(root, folder), { recursive: true })) {
      if (!/\.tsx?$/.test(name)) continue;
      const file = join(folder, name);
      for (const { target } of importsOf(file, readFileSync(join(root, file), 'utf8'))) {
        const [from, to] = siblingsOf(file, target);
        graph.set(from, (graph.get(from) ?? new Set()).add(to));
      }
    }
  }
  return graph;
}

/** The shortest way from one entry to another that has a folder on it, if there is any. */
function wayThroughFolder(graph, from, to) {
  const ways = [[from]];
  const seen = new Set();
  for (const way of ways) {
    const hasFolder = way.some((entry) => entry.endsWith('/'));
    const state = `${hasFolder} ${way.at(-1)}`;
    if (seen.has(state)) continue;
    seen.add(state);
    if (way.at(-1) !== to)
      for (const next of graph.get(way.at(-1)) ?? []) ways.push([...way, next]);
    else if (hasFolder) return way;
  }
}

const rule = (judge) => ({
  meta: { type: 'problem', schema: false },
  create: (context) => ({
    Program() {
      const { sourceCode } = context;
      const file = relative(context.cwd, context.filename);
      for (const { target, pos } of importsOf(file, sourceCode.text)) {
        const message = judge(file, target, context);
        if (message) context.report({ message, loc: sourceCode.getLocFromIndex(pos) });
      }
    },
  }),
});

let graph;

export default {
  rules: {
    /** Takes the top-level folders of the source. */
    'no-circle': rule((file, target, { cwd, options }) => {
      const [from, to] = siblingsOf(file, target);
      const way = wayThroughFolder((graph ??= graphOf(cwd, options)), to, from);
      return way && `This import closes a circle: ${[from, ...way].join(' -> ')}`;
    }),

    /**
     * Takes, for each folder, the others that it may import. `*` stands for any one name, and the
     * first that holds the file decides.
     */
    layers: rule((file, target, { options: [layers] }) => {
      for (const [pattern, allowed] of Object.entries(layers)) {
        const [own] = new RegExp(`^${pattern.replaceAll('*', '[^/]+')}`).exec(file) ?? [];
        if (!own) continue;
        if ([own, ...allowed].some((folder) => target.startsWith(folder))) return undefined;
        return `${own} may import only ${allowed.join(', ') || 'its own files'}.`;
      }
    }),
  },
};
