/** The flags that say how much a replica takes on. Their values are a `Limits`. */
import type { Option } from 'commander';
import { formatDuration, HOUR, parseDuration, SECOND } from '../../common/duration.js';
import { UsageError } from '../../common/errors.js';
import { DEFAULT_LIMITS } from '../../operator/http/limits.js';
import { flag, parseCount } from './values.js';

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
    count('--max-requests <count>', 'the most requests to work on at once', maxRequests),
    count('--max-connections <count>', 'the most connections to keep open', maxConnections),
    count('--max-subscribers <count>', 'the most event streams to keep open', maxSubscribers),
    count(
      '--max-buffer-mib <count>',
      'the most MiB to buffer for each of API bodies, webhook bodies, answers and events',
      maxBufferMib,
    ),
    flag(
      '--client-timeout <duration>',
      'how long a client may take to send a request or to read an answer',
      parseTimeout,
    ).default(clientTimeout, formatDuration(clientTimeout)),
  ];
}
