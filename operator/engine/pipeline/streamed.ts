/** A body that is made while it is sent, from the snapshot of a request that has ended. */
import { setImmediate } from 'node:timers/promises';
import { ApiError } from '../../../common/api/error.js';
import type { StreamedBody } from '../../../common/api/types.js';
import { hasFault } from '../storage/store.js';
import { asApiError } from './envelope.js';
import type { Services } from './services.js';

/** It takes turns with other requests, ends at a seal, and fails only with an ApiError. */
export function supervised({ database, logger }: Services, body: StreamedBody): StreamedBody {
  async function* chunks(): AsyncGenerator<string> {
    try {
      for await (const chunk of body.chunks) {
        await setImmediate();
        if (database.isClosed) throw new ApiError(503, 'Vault is sealed');
        yield chunk;
      }
    } catch (failure) {
      const err = hasFault(failure, 'compacted')
        ? new ApiError(503, 'storage no longer has the revision that was being read: ask again')
        : asApiError(failure, logger);
      logger.warn({ err }, 'a streamed answer was cut short');
      throw err;
    }
  }
  return { contentType: body.contentType, chunks: chunks() };
}
