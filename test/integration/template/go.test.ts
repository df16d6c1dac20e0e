import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringifyJson } from '../../../common/json.js';
import { parseTemplate } from '../../../common/template/index.js';
import { TemplateError } from '../../../common/template/limits.js';
import { run } from '../../support/process.js';
import { render, SAMPLE, withData } from '../../support/template.js';
import { tool } from '../../support/tools.js';
import { CORPUS, WHOLE_CORPUS } from './corpus.js';
import { printfCall, program, soup } from './random.js';

const seed = Number(process.env.SEED ?? 1);

async function inGo(templates: string[], strict: boolean) {
  const input = stringifyJson({ data: SAMPLE, strict, templates });
  const { stdout } = await run(tool('gotemplate'), [], { input });
  return (JSON.parse(stdout) as any[]).map(({ output, failed, error }) => ({
    result: failed ? `fails to ${failed}` : `gives ${atob(output ?? '')}`,
    error,
  }));
}

async function here(source: string, strict: boolean) {
  let stage = 'parse';
  try {
    parseTemplate(source);
    stage = 'execute';
    return { result: `gives ${(await render(source, SAMPLE, { strict })).toString('latin1')}` };
  } catch (error) {
    if (!(error instanceof TemplateError)) throw error;
    return { result: `fails to ${stage}`, error: error.message };
  }
}

/** The one intended difference: Go carries on with a key that is missing or null, and we stop. */
const stopsOnPurpose = (source: string, error = '') =>
  /key "absent" is missing|no data here/.test(error) ||
  (error.includes('is null') && source.includes('.nothing'));

/** Gives the share of the templates that rendered. */
async function compare(templates: string[], strict = false) {
  const theirs = await inGo(templates, strict);
  const differences = [];
  let rendered = 0;
  for (const [at, source] of templates.entries()) {
    const [go, ours] = [theirs[at]!, await here(source, strict)];
    const stopped = go.result.startsWith('gives') && stopsOnPurpose(source, ours.error);
    if (ours.result !== go.result && !stopped) differences.push({ source, go, ours });
    if (ours.error === undefined) rendered++;
    expect(ours.result).not.toContain('<no value>');
  }
  expect(differences.sort((a, b) => a.source.length - b.source.length).slice(0, 8)).toEqual([]);
  return rendered / templates.length;
}

test.each([false, true])('the corpus renders as in Go (strict: %s)', async (strict) => {
  expect(await compare([...CORPUS.map(withData), ...WHOLE_CORPUS], strict)).toBeGreaterThan(0.3);
});

test.each([false, true])('random templates render as in Go (strict: %s)', async (strict) => {
  expect(await compare(fc.sample(program, { seed, numRuns: 2000 }), strict)).toBeGreaterThan(0.5);
});

test('random printf directives write what Go writes', async () => {
  const calls = fc.sample(printfCall, { seed, numRuns: 5000 });
  expect(await compare(calls.map((call) => withData(`{{${call}}}`)))).toBe(1);
});

test('random tokens are accepted or refused as in Go', async () => {
  expect(await compare(fc.sample(soup, { seed, numRuns: 10_000 }))).toBeGreaterThan(0.01);
});
