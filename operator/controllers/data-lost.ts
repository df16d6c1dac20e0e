import { Stalled } from './runtime/types.js';

/** Status says that something existed, and the engine does not have it. Only a person decides. */
export function dataLost(what: string, remedy = 'Restore the engine from a backup'): Stalled {
  return new Stalled(
    'DataLost',
    `${what} Nothing was made in its place. ${remedy}; or, to go on without it, delete this ` +
      'resource (with deletionPolicy: Retain) and apply it again.',
  );
}
