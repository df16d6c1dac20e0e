/** One watch on a stream of its own. The library's watcher can skip events when it reconnects. */
import type { IWatchResponse } from 'etcd3';
import { messageOf } from '../../../../common/errors.js';
import { boundsOf, type KeyRange } from '../keys.js';
import { type Change, StoreError, type Watch } from '../store.js';
import type { Member } from './member.js';

export function watchMember(
  member: Member,
  request: { base: string; range: KeyRange; fromRevision: number },
  onChanges: (changes: Change[]) => void,
): Watch {
  const { start, end } = boundsOf(request.range, request.base);
  const baseLength = Buffer.byteLength(request.base);
  const { client, giveBack } = member.lendForWatch();
  const opening = client.watchClient.watch();
  let live = true;
  let report: (error: StoreError) => void;
  const ended = new Promise<StoreError>((resolve) => (report = resolve));

  const finish = (error: StoreError): void => {
    if (!live) return;
    live = false;
    member.dropped.removeEventListener('abort', onDropped);
    void opening
      .then((stream) => stream.cancel())
      .catch(() => undefined)
      .then(giveBack);
    report(error);
  };
  const lose = (cause: unknown): void =>
    finish(new StoreError('unavailable', `the watch on etcd ended: ${messageOf(cause)}`));
  const onDropped = (): void => lose('its member was given up');
  member.dropped.addEventListener('abort', onDropped);

  const receive = (response: IWatchResponse): void => {
    if (!live) return;
    if (Number(response.compact_revision) > 0) {
      finish(new StoreError('compacted', 'etcd has compacted that revision'));
    } else if (response.canceled) {
      lose(response.cancel_reason);
    } else if (response.events.length > 0) {
      onChanges(
        response.events.map(({ type, kv }) => ({
          key: kv.key.toString('utf8', baseLength),
          value: type === 'Delete' ? undefined : kv.value,
          revision: Number(kv.mod_revision),
        })),
      );
    }
  };

  opening
    .then((stream) => {
      stream.on('data', receive);
      stream.on('error', lose);
      stream.on('end', () => lose('etcd closed the stream'));
      if (!live) return;
      stream.write({
        create_request: { key: start, range_end: end, start_revision: request.fromRevision },
      });
    })
    .catch(lose);

  return { ended, close: () => lose('it was closed') };
}
