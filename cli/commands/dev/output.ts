/** `keyturn dev` is read by a person, so its log is lines of text. */
import { createLogger, type Logger, type LogLevel } from '../../../common/logger.js';

interface Entry {
  readonly level: string;
  readonly time: string;
  readonly msg?: string;
  readonly resource?: string;
  readonly workload?: string;
  readonly err?: { readonly message: string };
}

/** `onError` hears of each error, even if the log is silent. */
export function createTextLogger(level: LogLevel, onError?: () => void): Logger {
  const silent = level === 'silent';
  return createLogger(silent ? 'error' : level, {
    write(json) {
      const entry = JSON.parse(json) as Entry;
      if (entry.level === 'error') onError?.();
      if (!silent) process.stderr.write(format(entry));
    },
  });
}

function format({ level, time, msg = '', resource, workload, err, ...rest }: Entry): string {
  const details = Object.entries(rest).map(
    ([name, value]) => `${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`,
  );
  const parts = [
    level === 'info' ? undefined : level,
    resource?.replace('/', ' ') ?? workload,
    msg,
    err?.message,
  ];
  const line = [parts.filter(Boolean).join(': '), ...details].join(' ');
  // A manifest's text must not be able to drive the terminal.
  return `${new Date(time).toTimeString().slice(0, 8)} ${line.replace(/\p{Cc}+/gu, ' ')}\n`;
}

export function say(text: string): void {
  process.stdout.write(`${text}\n`);
}
