import { Endpoint } from '../../../common/api/endpoint.js';
import { ApiError } from '../../../common/api/error.js';
import type { ApiEvent, SubscribeRequest } from '../../../common/api/types.js';
import { webSocketSubscribe } from '../../../common/api/websocket.js';
import { SECOND } from '../../../common/duration.js';
import { messageOf, UsageError } from '../../../common/errors.js';
import { backoff, sleep } from '../../../common/time.js';
import type { Connection } from '../../flags/client.js';
import { terminated } from '../../signals.js';

type Selection = Pick<SubscribeRequest, 'eventType' | 'namespaces' | 'fromRevision'>;

/** Runs until a signal, until the reader goes, or until the engine refuses. */
export async function printEvents(connection: Connection, selection: Selection): Promise<void> {
  const subscribe = webSocketSubscribe(new Endpoint(connection));
  const stopping = new AbortController();
  const { signal } = stopping;
  const stopped = Promise.race([
    terminated(),
    new Promise((resolve) => process.stdout.on('error', resolve)),
  ]).then(() => stopping.abort());

  // A stream can break inside a revision, so that one is asked for again, less what was printed.
  let { fromRevision } = selection;
  const printed = new Set<string>();
  const print = (event: ApiEvent): void => {
    if (Number(event.revision) !== fromRevision) printed.clear();
    fromRevision = Number(event.revision);
    if (!printed.has(event.id)) process.stdout.write(`${JSON.stringify(event)}\n`);
    printed.add(event.id);
  };

  let wasOpen = false;
  for (let failures = 1; !signal.aborted; failures++) {
    let reason: string;
    try {
      const subscription = await subscribe({ ...connection, ...selection, fromRevision }, print);
      const hasGap = wasOpen && fromRevision === undefined;
      process.stderr.write(`subscribed${hasGap ? '; events since the loss were missed' : ''}\n`);
      wasOpen = true;
      failures = 1;
      reason = (await Promise.race([subscription.closed, stopped])) ?? '';
      subscription.close();
    } catch (error) {
      reason = messageOf(error);
      if (!wasOpen || (error instanceof ApiError && error.status < 500))
        throw new UsageError(reason);
    }
    if (reason) process.stderr.write(`lost the stream: ${reason}\n`);
    await sleep(backoff(failures, 100, 5 * SECOND), signal);
  }
}
