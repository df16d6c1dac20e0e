import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { NOTICE, render } from '../../docs/generator/markdown.js';
import { generatedPages, REFERENCE } from '../../docs/generator/pages.js';
import { run } from '../support/process.js';
import { anchorsOf, linksOf, matchesShown, pagesIn, read, stepsOf } from './pages.js';

const MANUAL = pagesIn('docs');
const INDEX = 'docs/README.md';

/** The file and the anchor of each link that stays in the repository. */
function targetsOf(page: string) {
  return linksOf(read(page))
    .filter((link) => !/^[a-z]+:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split('#');
      return { link, anchor, file: path ? join(dirname(page), path) : page };
    });
}

describe('links', () => {
  test.each(['README.md', 'CONTRIBUTING.md', ...MANUAL])('of %s lead somewhere', (page) => {
    const broken = targetsOf(page).filter(
      ({ file, anchor }) =>
        !existsSync(file) || (anchor !== undefined && !anchorsOf(read(file)).includes(anchor)),
    );
    expect(broken.map(({ link }) => link)).toEqual([]);
  });

  test('of the index lead to every page', async () => {
    const listed = [INDEX, `${REFERENCE}/api/README.md`].flatMap(targetsOf).map(({ file }) => file);
    expect(MANUAL.filter((page) => page !== INDEX && !listed.includes(page))).toEqual([]);
  });

  test('in code, messages and the chart name pages that exist', async () => {
    const folders = ['charts', 'cli', 'common', 'crds', 'examples', 'operator', 'sidecar', 'test'];
    const { stdout } = await run('grep', ['-rIohE', 'docs/[a-z/-]+\\.md', ...folders]);
    const named = stdout.trim().split('\n');
    expect(named.filter((page) => !existsSync(page))).toEqual([]);
  });
});

describe('the generated reference', () => {
  const pages = generatedPages();

  test('describes all that the source has', () => {
    expect(pages.flatMap(({ problems = [] }) => problems)).toEqual([]);
  });

  test.each(pages)('has a current $file; if not, run "make docs"', (page) => {
    expect(read(join(REFERENCE, page.file))).toBe(render(page));
  });

  test('has no page that is no longer generated', () => {
    const marked = MANUAL.filter((page) => read(page).startsWith(NOTICE));
    expect(marked).toEqual(pages.map(({ file }) => join(REFERENCE, file)).sort());
  });
});

describe('reading a page', () => {
  const fenced = (info: string, text: string) => `\`\`\`${info}\n${text}\n\`\`\`\n\n`;

  test('finds commands inside a list, with their output and their headings', () => {
    const item = (fenced('sh repeat', 'date') + fenced('text', 'now')).replace(/^/gm, '   ');
    expect(stepsOf(`# Title\n\n## A\n\n### B\n\n1. Run:\n\n${item}`)).toEqual([
      { sections: ['A', 'B'], script: 'date', shown: 'now', mark: 'repeat' },
    ]);
  });

  test.each(['bash', 'console', '', 'sh skip'])('refuses a block marked "%s"', (info) => {
    expect(() => stepsOf(fenced(info, 'date'))).toThrow('cannot tell whether to run');
  });

  test.each([
    ['a   b\n\nc', true],
    ['a …\n…\nd.', true],
    ['a', false],
    ['a b\nd.', false],
    ['c\na b', false],
    ['..', false],
  ])('compares the output with %j', (shown, matches) => {
    expect(matchesShown('first\na b\nc\nd.', shown)).toBe(matches);
  });
});
