import { type Route, route } from './route.js';

/** Starts the backend's job of this name at its first page, and answers at once. */
export function tidyRoute(pattern: string, summary: string, job: string): Route {
  return route({
    pattern,
    summary,
    handlers: {
      write({ schedule, warn, now }) {
        schedule({ name: job, argument: '', at: now });
        warn('Tidy operation successfully started.');
        return { status: 202 };
      },
    },
  });
}
