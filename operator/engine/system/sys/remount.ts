/** Moves a mount inside its namespace. Its records lie under its id, so none has to move. */
import { randomUUID } from 'node:crypto';
import { endIssuedBy } from '../../core/leases/sweep.js';
import { asFolder, isAuthPath, occupantOf } from '../../core/mounts/paths.js';
import { findMount, isBuiltIn, saveMount } from '../../core/mounts/table.js';
import { locate } from '../../core/namespaces.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { defineTable } from '../../storage/table.js';
import { systemRoute } from '../route.js';

/** Clients poll for the outcome, although a move is over when it is acknowledged. */
const moves = defineTable<{ from: string; to: string }>({ prefix: 'moves/', format: 1 });

export const remountRoutes = [
  systemRoute({
    pattern: 'remount',
    summary: 'Move a secrets engine or an auth method to another path. Its leases or tokens end.',
    access: 'sudo',
    fields: {
      from: field.string('Where it is.', ''),
      to: field.string('Where it goes.', ''),
    },
    handlers: {
      async write(context, input) {
        const { root, namespace, storage } = context;
        if (input.from === '' || input.to === '') {
          throw badRequest("both 'from' and 'to' path must be specified as a string");
        }
        const [from, to] = [asFolder(input.from), asFolder(input.to)];
        for (const path of [from, to]) {
          if ((await locate(root, namespace.path, path)).path !== path) {
            throw badRequest('a mount can move only inside the namespace of the request');
          }
        }
        const mount = await findMount(root, namespace, from);
        if (mount?.path !== from) throw badRequest(`no matching mount at "${from}"`);
        if (isBuiltIn(mount)) throw badRequest(`cannot remount "${from}"`);
        if (isAuthPath(from) !== isAuthPath(to)) {
          throw badRequest(
            `cannot remount "${from}" to "${to}": only auth methods are under auth/`,
          );
        }
        const occupant = await occupantOf(root, namespace, to, isAuthPath(to));
        if (occupant) throw badRequest(`path already in use at "${occupant.path}"`);

        await saveMount(root, namespace, { ...mount, path: to });
        await endIssuedBy(context, mount, 'moved');
        const id = randomUUID();
        storage.put(moves, id, { from: namespace.path + from, to: namespace.path + to });
        return { data: { migration_id: id }, alsoAtTop: true };
      },
    },
  }),
  systemRoute({
    pattern: 'remount/status/{migration_id}',
    summary: 'Read the outcome of a move.',
    handlers: {
      async read({ storage }, { migration_id }) {
        const move = await storage.get(moves, migration_id);
        if (!move) return undefined;
        const info = { source_mount: move.from, target_mount: move.to, status: 'success' };
        return { data: { migration_id, migration_info: info } };
      },
    },
  }),
];
