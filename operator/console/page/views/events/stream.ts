/** Follows the engine's events, and after a lost connection goes on from the last one. */
import { EVENTS_PROTOCOL, TOKEN_PROTOCOL_PREFIX } from '../../../../../common/api/browser-token.js';
import { ApiError } from '../../../../../common/api/error.js';
import type { ApiEvent } from '../../../../../common/api/types.js';
import { SECOND } from '../../../../../common/duration.js';
import { messageOf } from '../../../../../common/errors.js';
import type { Scope } from '../../session.js';
import { apiUrl, utf8Bytes } from '../../transport.js';

export type StreamState =
  | { readonly name: 'Connecting' | 'Live' }
  | { readonly name: 'Reconnecting' | 'Refused'; readonly reason: string };

export interface Listener {
  event(event: ApiEvent): void;
  state(state: StreamState): void;
  /** Some events may have gone unheard. */
  gap(): void;
}

/** Outlives a connection. One revision can hold several events, so it is asked for again. */
export interface Position {
  wasOpen?: boolean;
  revision?: string;
  heard?: Set<string>;
}

const UPGRADE_REQUIRED = 426;
const LONGEST_PAUSE = 10 * SECOND;

function tokenProtocol(token: string): string {
  const base64 = btoa(utf8Bytes(token));
  return TOKEN_PROTOCOL_PREFIX + base64.replace(/=/g, '').replace(/\+/g, '-').replace(/\//g, '_');
}

export async function follow(
  { api, session, namespace }: Scope,
  type: string,
  position: Position,
  listener: Listener,
  signal: AbortSignal,
): Promise<void> {
  const path = `sys/events/subscribe/${type}`;
  let failures = 0;
  let refusedResumes = 0;

  const hear = (event: ApiEvent): void => {
    if (event.revision !== position.revision) position.heard = new Set();
    position.revision = event.revision;
    if (!position.heard?.has(event.id)) listener.event(event);
    position.heard?.add(event.id);
  };

  const connect = async (): Promise<string> => {
    // A browser does not tell why a handshake failed. A plain request for the same path does.
    const probe = await api.send('read', path);
    if (probe.status !== UPGRADE_REQUIRED) throw ApiError.from(probe);
    signal.throwIfAborted();
    const from = refusedResumes < 2 ? position.revision : undefined;
    const query = { json: 'true', namespaces: '*', ...(from && { from_revision: from }) };
    const url = location.origin.replace(/^http/, 'ws') + apiUrl(namespace + path, query);
    const socket = new WebSocket(url, [EVENTS_PROTOCOL, tokenProtocol(session.token)]);
    // Closing one that is still connecting would be reported as an error.
    const close = (): void => {
      if (socket.readyState === WebSocket.OPEN) socket.close();
    };
    signal.addEventListener('abort', close);
    refusedResumes++;
    socket.onopen = () => {
      if (signal.aborted) {
        close();
        return;
      }
      if (position.wasOpen && !from) listener.gap();
      position.wasOpen = true;
      failures = refusedResumes = 0;
      listener.state({ name: 'Live' });
    };
    socket.onmessage = ({ data }: MessageEvent<string>) => hear(JSON.parse(data) as ApiEvent);
    const { reason } = await new Promise<CloseEvent>((resolve) => (socket.onclose = resolve));
    signal.removeEventListener('abort', close);
    return reason || 'The connection was lost.';
  };

  const report = (state: StreamState): void => (signal.aborted ? undefined : listener.state(state));
  while (!signal.aborted) {
    try {
      report({ name: 'Reconnecting', reason: await connect() });
    } catch (error) {
      const isFinal = error instanceof ApiError && error.status < 500 && error.status !== 429;
      report({ name: isFinal ? 'Refused' : 'Reconnecting', reason: messageOf(error) });
      if (isFinal) return;
    }
    const pause = Math.min(250 * 2 ** failures++, LONGEST_PAUSE);
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
