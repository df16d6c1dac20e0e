/** Pages through an app, and looks for the mistakes that would hide items from every pass alike. */
import { hash } from 'node:crypto';
import type { AppClient } from './client.js';
import { describeItem, type Item, type Page } from './protocol.js';

const MAX_EMPTY_PAGES = 1000;
const NO_ADVANCE = "the app's cursor does not advance, or goes round in a circle";

/** Where a page was asked for. */
interface Place {
  readonly from?: string;
  readonly limit: number;
}

/** Every page after the cursor. Throws if they would never end, or leave a gap. */
export async function* pagesOf(
  client: AppClient,
  start: string | undefined,
  limit: number,
): AsyncGenerator<{ readonly from?: string; readonly items: readonly Item[] }> {
  const isRepeatedCursor = repeatFinder();
  const isRepeatedPage = repeatFinder();
  let emptyPages = 0;
  let previous: (Place & { readonly beyond: readonly string[] }) | undefined;
  for (let from = start; ;) {
    const page: Page = await client.list(from, limit);
    const { items, cursor } = page;
    if (cursor !== undefined && (cursor === from || isRepeatedCursor(cursor))) {
      throw new Error(NO_ADVANCE);
    }
    const ids = JSON.stringify(items.map(({ id }) => id));
    if (items.length > 0 && isRepeatedPage(hash('sha256', ids))) {
      throw new Error('the app lists the same items again');
    }
    if (previous && skippedBy(page, previous.beyond)) await checkGap(client, previous);
    if (cursor === undefined) return;

    emptyPages = items.length === 0 ? emptyPages + 1 : 0;
    if (emptyPages > MAX_EMPTY_PAGES) {
      throw new Error(`the app gave ${MAX_EMPTY_PAGES} empty pages in a row, and no "done": true`);
    }
    previous = { from, limit, beyond: await idsBeyond(client, { from, limit }, page) };
    if (items.length > 0) yield { from, items };
    from = cursor;
  }
}

/** Small pages show a gap also in an app that caps their size. */
export async function checkFirstItems(client: AppClient): Promise<void> {
  await checkGap(client, { limit: 1 });
  await confirm(async () => {
    const [first] = (await client.list(undefined, 1)).items;
    if (!first || (await client.read([first.id])).has(first.id)) return undefined;
    return `the app lists ${describeItem(first.id)}, but does not find it when asked to read it`;
  });
}

/** A cursor that is off by one, or a time that several items share, leaves such a gap. */
function checkGap(client: AppClient, place: Place): Promise<void> {
  return confirm(async () => {
    const page = await client.list(place.from, place.limit);
    const beyond = await idsBeyond(client, place, page);
    if (beyond.length === 0) return undefined;
    const next = await client.list(page.cursor, place.limit);
    if (next.cursor === page.cursor) throw new Error(NO_ADVANCE);
    const id = skippedBy(next, beyond);
    return id && `the app's cursor skips ${describeItem(id)} between one page and the next`;
  });
}

/** The app's own writes can look like a mistake once, but hardly twice about the same item. */
async function confirm(findMistake: () => Promise<string | undefined>): Promise<void> {
  const mistake = await findMistake();
  if (mistake !== undefined && mistake === (await findMistake())) throw new Error(mistake);
}

/** What the page would also hold if it were one item longer. The next page must start there. */
async function idsBeyond(client: AppClient, place: Place, { items }: Page): Promise<string[]> {
  if (items.length === 0) return [];
  const ids = new Set(items.map(({ id }) => id));
  const longer = (await client.list(place.from, place.limit + 1)).items.map(({ id }) => id);
  if (longer.some((id) => ids.has(id))) return longer.filter((id) => !ids.has(id));
  throw new Error('the app gives other items when it is asked again with the same cursor');
}

function skippedBy({ items, cursor }: Page, beyond: readonly string[]): string | undefined {
  // After an empty page that is not the end, they may be yet to come.
  if (items.length === 0 && cursor !== undefined) return undefined;
  const expected = new Set(beyond);
  return items.some(({ id }) => expected.has(id)) ? undefined : beyond[0];
}

/** Brent's method, which finds a cycle of any length and remembers only one value. */
function repeatFinder(): (value: string) => boolean {
  let landmark: string | undefined;
  let count = 0;
  return (value) => {
    if (value === landmark) return true;
    if (Number.isInteger(Math.log2(++count))) landmark = value;
    return false;
  };
}
