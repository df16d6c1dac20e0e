/** Turns the grants of one ServiceAccount into its ACL policy. */
import { orUndefined } from '../../../common/errors.js';
import { isJsonArray, isJsonObject, type Json, parseJson } from '../../../common/json.js';
import { KV_MOUNT, PKI_MOUNT, ROTATION_MOUNT, TRANSIT_MOUNT } from '../../../common/names.js';
import type { Grant } from '../../../crds/secret-store.js';

type Rule = readonly [path: string, capabilities: readonly string[]];

const FOLLOW = ['list', 'subscribe'];
const WRITE = ['create', 'update', 'patch', 'delete'];

/** What every sidecar needs: to hear of changes, and to take part in a rotation. */
const SIDECAR_RULES: readonly Rule[] = [
  ['sys/events/subscribe/*', ['read']],
  [`${ROTATION_MOUNT}/work`, ['read', ...FOLLOW]],
  [`${ROTATION_MOUNT}/claims/*`, ['update']],
  [`${ROTATION_MOUNT}/reports/*`, ['update']],
];

/** Never `create`: encrypting with a key that is missing must not make one. */
const TRANSIT_ROUTES: Readonly<Record<keyof Grant['transit'], readonly string[]>> = {
  encrypt: ['encrypt', 'datakey/plaintext', 'datakey/wrapped'],
  decrypt: ['decrypt'],
  rewrap: ['rewrap'],
  sign: ['sign', 'hmac'],
  verify: ['verify'],
};

/** These routes take a hash algorithm after the key's name. */
const WITH_ALGORITHM = ['sign', 'hmac', 'verify'];

/**
 * The schema lets no quote, brace or backslash into a path. Raw policies come last, so that
 * whatever they hold cannot change how the rest is read.
 */
export function policyFor(grants: readonly Grant[], kvVersion: number): string {
  const rules = [
    ...SIDECAR_RULES,
    ...grants.flatMap(({ kv, transit, pki }) => [
      ...kvRules(kv, kvVersion),
      ...transitRules(transit),
      ...pkiRules(pki),
    ]),
  ];
  const byPath = new Map<string, Set<string>>();
  for (const [path, allows] of rules) {
    byPath.set(path, new Set([...(byPath.get(path) ?? []), ...allows]));
  }
  const generated = [...byPath.keys()].sort().map((path) => {
    // The engine heeds only the closest match, so a rule repeats what wider ones allow.
    const allowed = patternsOver(path).flatMap((wider) => [...(byPath.get(wider) ?? [])]);
    return pathBlock(path, {
      capabilities: [...new Set(allowed)].sort(),
      ...(allowed.includes('subscribe') && { subscribe_event_types: ['*'] }),
    });
  });
  const raw = grants.map(({ policy }) => policy.trim()).filter((policy) => policy !== '');
  return [
    '# Kept equal to spec.access of the SecretStore. An edit here is undone.',
    ...generated,
    ...raw.map(asHcl),
  ].join('\n');
}

/** The path itself, and every pattern that matches all that it does. */
function patternsOver(path: string): string[] {
  return [path, ...Array.from(path, (_, index) => `${path.slice(0, index + 1)}*`)];
}

function kvRules({ read, write }: Grant['kv'], version: number): Rule[] {
  const rules = (patterns: string[], routes: string[], allows: string[]): Rule[] =>
    patterns.flatMap((path) =>
      routes.map((route): Rule => [`${KV_MOUNT}/${route}${path}`, allows]),
    );
  if (version === 1) {
    return [...rules(read, [''], ['read', ...FOLLOW]), ...rules(write, [''], WRITE)];
  }
  return [
    ...rules(read, ['data/', 'metadata/'], ['read', ...FOLLOW]),
    ...rules(read, ['subkeys/'], ['read']),
    ...rules(read, ['delete/', 'undelete/', 'destroy/'], FOLLOW),
    ...rules(write, ['data/'], WRITE),
    ...rules(write, ['delete/', 'undelete/'], ['update']),
  ];
}

function transitRules(transit: Grant['transit']): Rule[] {
  const rules: Rule[] = [];
  const allow = (route: string, key: string, allows: string[], below?: string[]): void => {
    rules.push([`${TRANSIT_MOUNT}/${route}/${key}`, allows]);
    if (below && !key.endsWith('*')) rules.push([`${TRANSIT_MOUNT}/${route}/${key}/*`, below]);
  };
  for (const [use, routes] of Object.entries(TRANSIT_ROUTES)) {
    for (const key of transit[use as keyof Grant['transit']]) {
      allow('keys', key, ['read', ...FOLLOW], FOLLOW);
      for (const route of routes) {
        allow(route, key, ['update'], WITH_ALGORITHM.includes(route) ? ['update'] : undefined);
      }
    }
  }
  return rules;
}

function pkiRules(pki: Grant['pki']): Rule[] {
  return Object.entries(pki).flatMap(([route, roles]) =>
    roles.map((role): Rule => [`${PKI_MOUNT}/${route}/${role}`, ['update']]),
  );
}

/** A policy in JSON cannot follow one in HCL. Text that is neither is left for the engine to judge. */
function asHcl(policy: string): string {
  const parsed = orUndefined(() => parseJson(policy));
  if (!isJsonObject(parsed) || Object.keys(parsed).join() !== 'path') return policy;
  const groups = isJsonArray(parsed.path) ? parsed.path : [parsed.path];
  if (!groups.every(isJsonObject)) return policy;
  return groups
    .flatMap((group) => Object.entries(group))
    .flatMap(([path, body = null]) =>
      (isJsonArray(body) ? body : [body]).map((settings) => pathBlock(path, settings)),
    )
    .join('\n');
}

function pathBlock(path: string, settings: Json): string {
  return `path ${hcl(path)} ${hcl(settings)}`;
}

function hcl(value: Json = null): string {
  if (isJsonArray(value)) return `[${value.map(hcl).join(', ')}]`;
  if (!isJsonObject(value))
    return typeof value === 'string' ? JSON.stringify(value) : String(value);
  const members = Object.entries(value).map(
    ([name, item]) => `  ${/^[a-z_]+$/.test(name) ? name : hcl(name)} = ${hcl(item)}\n`,
  );
  return `{\n${members.join('')}}`;
}
