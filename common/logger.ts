import { type DestinationStream, destination, type Logger, pino, stdTimeFunctions } from 'pino';
import { codeOf, messageOf } from './errors.js';

export type { Logger };

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** JSON lines, on standard error by default: standard output is for results and audit entries. */
export function createLogger(level: LogLevel, stream?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      // Libraries hang requests and bodies on their errors, and those can hold secrets.
      serializers: {
        err: (error: unknown) => ({ message: messageOf(error), code: codeOf(error) }),
      },
    },
    stream ?? destination({ fd: 2, sync: true }),
  );
}
