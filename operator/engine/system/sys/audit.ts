/** `sys/audit` and `sys/audit-hash`. A device records every namespace, so only the root has them. */
import { randomBytes, randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { tryDevice } from '../../core/audit/auditor.js';
import { hmacOf } from '../../core/audit/conceal.js';
import {
  type DeviceRecord,
  enabledDevices,
  saveDevices,
  settingsOf,
} from '../../core/audit/devices.js';
import { overlaps } from '../../core/mounts/paths.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { ONLY_IN_ROOT, systemRoute } from '../route.js';

const withSlash = (path: string): string => (path.endsWith('/') ? path : `${path}/`);

function fileOf(device: Pick<DeviceRecord, 'type' | 'options'>): string | undefined {
  const { destination } = settingsOf(device);
  return destination.kind === 'file' ? resolve(destination.path) : undefined;
}

export const auditRoutes = [
  systemRoute({
    pattern: 'audit',
    summary: 'List the audit devices.',
    access: 'sudo',
    rootOnly: ONLY_IN_ROOT,
    handlers: {
      async read(context) {
        const described = (await enabledDevices(context.root)).map(
          ({ path, type, description, options, local }) =>
            [path, { path, type, description, options, local }] as const,
        );
        return { data: Object.fromEntries(described), alsoAtTop: true };
      },
    },
  }),
  systemRoute({
    pattern: 'audit/{path+}',
    summary: 'Enable or disable an audit device, on every replica.',
    access: 'sudo',
    rootOnly: ONLY_IN_ROOT,
    fields: {
      type: field.string('`file` or `socket`.', ''),
      description: field.string('What it is for.', ''),
      options: field.pairs('Where its entries go, and what they conceal.', {}),
      local: field.boolean('Kept and shown.', false),
    },
    handlers: {
      async write(context, { path: name, type, description, options, local }) {
        const devices = await enabledDevices(context.root);
        const path = withSlash(name);
        if (devices.some((other) => overlaps(other.path, path))) {
          throw badRequest('path already in use');
        }
        const key = randomBytes(32).toString('base64');
        const device = { id: randomUUID(), path, type, description, local, options, key };
        const file = fileOf(device);
        const rival = file && devices.find((other) => fileOf(other) === file);
        if (rival) throw badRequest(`the audit device ${rival.path} already writes to that file`);
        await tryDevice(settingsOf(device));
        saveDevices(context.root, [...devices, device]);
      },
      async delete(context, { path }) {
        const devices = await enabledDevices(context.root);
        const others = devices.filter((device) => device.path !== withSlash(path));
        if (others.length < devices.length) saveDevices(context.root, others);
      },
    },
  }),
  systemRoute({
    pattern: 'audit-hash/{path+}',
    summary: 'Compute the HMAC that an audit device writes in place of a text.',
    rootOnly: ONLY_IN_ROOT,
    fields: { input: field.string('The text.', '') },
    handlers: {
      async write(context, { path, input }) {
        const device = (await enabledDevices(context.root)).find(
          (other) => other.path === withSlash(path),
        );
        if (input === '') throw badRequest('the "input" parameter is empty');
        if (!device) throw badRequest(`unknown audit backend "${withSlash(path)}"`);
        const hash = hmacOf(Buffer.from(device.key, 'base64'), input);
        return { data: { hash }, alsoAtTop: true };
      },
    },
  }),
];
