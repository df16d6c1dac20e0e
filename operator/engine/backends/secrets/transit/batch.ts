/** Routes that take one item in the body, or many in `batch_input`. */
import { ApiError } from '../../../../../common/api/error.js';
import { messageOf } from '../../../../../common/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../../../../common/json.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, toInteger, toText } from '../../../sdk/fields.js';
import { mapWithPauses } from '../../../sdk/pauses.js';

export const MAX_BATCH = 10_000;

export const batchField = field.list(
  `Up to ${MAX_BATCH} items, each with its own fields and an optional reference, in place of one.`,
);

export function batchItems(batch: readonly Json[]): readonly JsonObject[] {
  if (batch.length === 0) throw badRequest('missing batch input to process');
  if (batch.length > MAX_BATCH) {
    throw badRequest(`batch_input has ${batch.length} items, and the limit is ${MAX_BATCH}`);
  }
  if (batch.every(isJsonObject)) return batch;
  const index = batch.findIndex((item) => !isJsonObject(item));
  throw badRequest(`failed to parse batch input: [${index}] expected a map`);
}

function read<T>(item: JsonObject, name: string, coerce: (value: Json) => T): T {
  try {
    return coerce(item[name] ?? '');
  } catch (error) {
    throw badRequest(`invalid ${name}: ${messageOf(error)}`);
  }
}

/** Empty when it is absent. */
export function textIn(item: JsonObject, name: string): string {
  return read(item, name, toText);
}

/** Zero when it is absent. */
export function versionIn(item: JsonObject): number {
  return item.key_version === undefined ? 0 : read(item, 'key_version', toInteger);
}

/** A bad item gets `blank` with an `error`, and the rest go on. A fault of the engine ends all. */
export function runBatch(
  items: readonly JsonObject[],
  blank: JsonObject,
  work: (item: JsonObject, index: number) => JsonObject | Promise<JsonObject>,
): Promise<JsonObject[]> {
  return mapWithPauses(items, async (item, index) => {
    let reference = '';
    try {
      reference = textIn(item, 'reference');
      // Several times as fast as a spread that is followed by a new member.
      return Object.assign({}, await work(item, index), { reference });
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 400) throw error;
      return { ...blank, error: error.message, reference };
    }
  });
}
