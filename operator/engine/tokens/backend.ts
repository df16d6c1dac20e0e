/** `auth/token/`, which every namespace has. */
import { type SystemBackend, systemRoute } from '../system/context.js';
import { callerOf } from './caller.js';
import { lookupOf } from './describe.js';
import { tokenJobs } from './jobs.js';

export const tokenBackend: SystemBackend = {
  routes: [
    systemRoute({
      pattern: 'lookup-self',
      summary: 'Describe the calling token.',
      handlers: {
        read: (context) => ({
          data: lookupOf(
            { value: context.clientToken ?? '', token: callerOf(context) },
            context.now,
          ),
        }),
      },
    }),
  ],
  jobs: tokenJobs,
};
