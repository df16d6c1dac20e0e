/** The manual's pages, as the checks read them. Paths start at the repository's root. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Slugger from 'github-slugger';
import { marked, type Token, type Tokens } from 'marked';

export const TUTORIAL = 'docs/tutorial.md';

export function pagesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.md'))
    .map((file) => join(folder, file))
    .sort();
}

/** Every token in the order of the text, also those inside lists and tables. */
export function tokensOf(markdown: string): Token[] {
  const tokens: Token[] = [];
  marked.walkTokens(marked.lexer(markdown), (token) => void tokens.push(token));
  return tokens.filter(({ type }) => type !== 'space');
}

export const read = (page: string) => readFileSync(page, 'utf8');

/** As GitHub makes them. */
export function anchorsOf(markdown: string): string[] {
  const slugger = new Slugger();
  return tokensOf(markdown).flatMap((token) =>
    token.type === 'heading' ? slugger.slug(token.text) : [],
  );
}

export function linksOf(markdown: string): string[] {
  return tokensOf(markdown).flatMap((token) =>
    token.type === 'link' || token.type === 'image' ? token.href : [],
  );
}

/** A block of shell commands. CONTRIBUTING.md describes the words that can follow `sh`. */
export interface Step {
  /** The headings that it stands under, from the second level down. */
  sections: string[];
  script: string;
  /** The `text` block right after it. */
  shown?: string;
  mark?: 'repeat' | 'fails' | 'skip';
}

export function stepsOf(markdown: string): Step[] {
  const tokens = tokensOf(markdown);
  const steps: Step[] = [];
  let sections: string[] = [];
  for (const [at, token] of tokens.entries()) {
    if (token.type === 'heading') sections = [...sections.slice(0, token.depth - 2), token.text];
    if (token.type !== 'code' || /^(text|yaml|json|hcl|sql|js|mermaid)$/.test(token.lang)) continue;

    // A block of an unknown kind must not pass as one that needs no running.
    const info = /^sh(?: (repeat|fails)| (skip)="[^"]+")?$/.exec(token.lang);
    if (!info) throw new Error(`cannot tell whether to run a block marked "${token.lang}"`);
    const next = tokens[at + 1] as Tokens.Code | undefined;
    const shown = next?.lang === 'text' ? next.text : undefined;
    steps.push({ sections, script: token.text, shown, mark: (info[1] ?? info[2]) as Step['mark'] });
  }
  return steps;
}

export function needsCluster(page: string): boolean {
  return stepsOf(read(page)).some(({ script }) => /\b(kubectl|helm)\b/.test(script));
}

/**
 * Whether the output has the lines that the page shows, in order and with none between. `…` stands
 * for any text in a line, or alone for any number of lines. The width of a gap does not count.
 */
export function matchesShown(output: string, shown: string): boolean {
  const linesOf = (text: string) =>
    text
      .split('\n')
      .map((line) => line.trim().replace(/\s+/g, ' '))
      .filter((line) => line !== '');
  const patterns = linesOf(shown).map((line) =>
    line === '…'
      ? '(?:.*\\n)*'
      : `${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}\\n`,
  );
  return new RegExp(`^${patterns.join('')}`, 'm').test(`${linesOf(output).join('\n')}\n`);
}
