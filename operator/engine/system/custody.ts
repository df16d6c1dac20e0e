/** The seal and the keyring. They belong to the whole engine, so no namespace may touch them. */
import { rfc3339 } from '../../../common/time.js';
import { badRequest } from '../backend/errors.js';
import { type Replica, type SystemContext, systemRoute } from './context.js';

function replicaOf({ namespace, replica }: SystemContext): Replica {
  if (namespace.path !== '') throw badRequest('operation unavailable in namespaces');
  return replica;
}

export const custodyRoutes = [
  systemRoute({
    pattern: 'seal',
    summary: 'Make this replica forget the root key.',
    access: 'sudo',
    handlers: { write: (context) => replicaOf(context).seal() },
  }),
  systemRoute({
    pattern: 'rotate',
    summary: 'Add a key to the keyring, for all that is stored from now on.',
    access: 'sudo',
    handlers: { write: (context) => replicaOf(context).rotateKeyring() },
  }),
  systemRoute({
    pattern: 'key-status',
    summary: 'Read which key of the keyring is in use.',
    handlers: {
      read(context) {
        const { term, installed } = replicaOf(context).activeTerm();
        return { data: { term, install_time: rfc3339(installed) }, alsoAtTop: true };
      },
    },
  }),
];
