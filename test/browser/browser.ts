/** Real Chromium, and the checks that every test and every view must pass. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import axe from 'axe-core';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';

let browser: Browser;

beforeAll(async () => {
  browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? String(execFileSync('which', ['chromium'])).trim(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
});
afterAll(() => browser?.close());

/** A new profile. The test fails on a script error, a breach of the policy, or a request elsewhere. */
export async function visit(url: string, { expectsBreaches = false } = {}) {
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    locale: 'en-US',
    timezoneId: 'UTC',
    reducedMotion: 'reduce',
    permissions: ['clipboard-read', 'clipboard-write'],
  });
  const page = await context.newPage();
  page.setDefaultTimeout(30_000);
  const faults: string[] = [];
  const urls: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => {
    if (!expectsBreaches && /Content.Security|Trusted/i.test(message.text()))
      faults.push(message.text());
  });
  page.on('request', (request) => urls.push(request.url()));
  page.on('websocket', (socket) => urls.push(socket.url()));
  onTestFinished(async () => {
    await context.close();
    const elsewhere = urls.filter(
      (other) => new URL(other.replace(/^blob:/, '')).host !== new URL(url).host,
    );
    expect([...faults, ...elsewhere]).toEqual([]);
  });
  await page.goto(url);
  return Object.assign(page, { urls, ...shortcuts(page) });
}

function shortcuts(page: Page) {
  const named = (role: 'button' | 'link' | 'heading') => (name: string) =>
    page.getByRole(role, { name, exact: true });
  const [button, link, heading] = [named('button'), named('link'), named('heading')];
  const field = (label: string) => page.getByLabel(label, { exact: true });
  return {
    ...{ button, link, heading, field },
    sees: (text: string | RegExp) =>
      page.getByText(text).filter({ visible: true }).first().waitFor(),
    confirm: (verb: string) => page.getByRole('dialog').getByRole('button', { name: verb }).click(),
    async logIn(token: string) {
      await field('Token').and(page.locator('[type=password]')).fill(token);
      await button('Log in').click();
    },
    /** Presses Tab until the target has the focus. */
    async tabTo(target: Locator) {
      await target.waitFor();
      for (let presses = 0; presses < 60; presses++) {
        if (await target.evaluate((element) => element.matches(':focus'))) return;
        await page.keyboard.press('Tab');
      }
      throw new Error(`Tab never reaches ${target}`);
    },
    /** Holds what is shown to WCAG AA in light and dark, and to a phone's width. */
    async look(name: string) {
      const shoot = (look: string) =>
        process.env.SHOTS &&
        page.screenshot({
          path: join(process.env.SHOTS, `${name}-${look}.png`),
          fullPage: true,
          caret: 'initial',
        });
      await page.evaluate(axe.source);
      const grounds = new Set();
      for (const colorScheme of ['light', 'dark'] as const) {
        await page.emulateMedia({ colorScheme });
        await shoot(colorScheme);
        const { violations } = await page.evaluate<axe.AxeResults>(
          `axe.run({ preload: false, runOnly: ['wcag2a', 'wcag2aa', 'wcag21aa'] })`,
        );
        const found = violations.flatMap(({ id, nodes }) =>
          nodes.map(({ html }) => `${id}: ${html}`),
        );
        expect(found, `${name} in ${colorScheme}`).toEqual([]);
        grounds.add(await page.evaluate('getComputedStyle(document.body).color'));
      }
      expect(grounds.size, `${name} has two themes`).toBe(2);
      await page.setViewportSize({ width: 390, height: 800 });
      await shoot('narrow');
      expect(await page.evaluate('document.documentElement.scrollWidth'), name).toBeLessThanOrEqual(
        390,
      );
      await page.setViewportSize({ width: 1280, height: 800 });
    },
  };
}
