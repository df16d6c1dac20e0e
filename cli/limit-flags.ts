/** The flags that say how much a replica takes on. Their values are a `Limits`. */
import type { Option } from 'commander';
import { formatDuration, HOUR, parseDuration, SECOND } from '../common/duration.js';
import { UsageError } from '../common/errors.js';
import { DEFAULT_LIMITS } from '../operator/http/limits.js';
import { flag, parseCount } from './flags.js';

function parseTimeout(text: string): number {
  const timeout = parseDuration(text);
  if (timeout < SECOND || timeout > HOUR) throw new UsageError('expected from 1s to 1h');
  return Math.round(timeout);
}

export function limitFlags(): Option[] {
  const { maxRequests, maxConnections, maxSubscribers, maxBufferMib, clientTimeout } =
    DEFAULT_LIMITS;
  const count = (syntax: string, description: string, fallback: number): Option =>
    flag(syntax, description, parseCount).default(fallback);
  return [
    count('--max-requests <count>', 'requests to work on at once', maxRequests),
    count('--max-connections <count>', 'connections to keep open', maxConnections),
    count('--max-subscribers <count>', 'event streams to keep open', maxSubscribers),
    count('--max-buffer-mib <count>', 'MiB each for bodies, answers and events', maxBufferMib),
    flag(
      '--client-timeout <duration>',
      'time for a client to send a request, or to take an answer',
      parseTimeout,
    ).default(clientTimeout, formatDuration(clientTimeout)),
  ];
}
