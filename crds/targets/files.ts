import { z } from 'zod';

export const fileTarget = z.strictObject({
  paths: z
    .array(
      z
        .string()
        .max(1024)
        .regex(
          /^(\/([^/.][^/]*|\.[^/.][^/]*|\.\.[^/]+))+$/,
          'expected a path such as /data/**/*.json',
        ),
    )
    .min(1)
    .max(64)
    .describe('Glob patterns, inside volumes that keyturn.dev/rewrap-volumes names.'),
  writeMode: z
    .enum(['InPlace', 'Replace'])
    .optional()
    .describe(
      'Replace is for an app that reads and saves whole files, and InPlace for one that appends. ' +
        'Until it is set, the target is blocked.',
    ),
  allowGrowth: z
    .boolean()
    .optional()
    .describe(
      'Let InPlace make a file longer. Safe only if every writer opens it with O_APPEND and ' +
        'nothing remembers offsets in it.',
    ),
});
