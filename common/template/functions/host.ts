/** The functions that reach outside the template. The Host decides how far. */
import { isJsonArray, type Json, type JsonObject } from '../../json.js';
import { bufferOf, toBytes, toText } from '../bytes.js';
import { fail } from '../limits.js';
import { fixed, type Functions, text, variadic, whole } from '../signature.js';
import { fromJson, Struct, type Value } from '../values.js';

function secretOf(data: JsonObject): Struct {
  // The request's id is left empty: it would change the file at each render.
  const fields: Record<string, Value> = {
    RequestID: '',
    LeaseID: '',
    LeaseDuration: 0n,
    Renewable: false,
    Data: fromJson(data),
    Warnings: null,
    Auth: null,
    WrapInfo: null,
  };
  return new Struct('a secret', new Map(Object.entries(fields)));
}

function certificateOf(data: JsonObject): Struct {
  const pem = (value: Json | undefined): string =>
    typeof value === 'string' ? toBytes(`${value.trim()}\n`) : '';
  const fields: [string, Value][] = [
    ['Cert', pem(data.certificate)],
    ['Key', pem(data.private_key)],
    ['CA', pem(data.issuing_ca)],
    ['CAChain', isJsonArray(data.ca_chain) ? data.ca_chain.map(pem) : []],
  ];
  const inner = new Struct('a certificate', new Map(fields));
  return new Struct(inner.type, new Map([...fields, ['Data', inner]]));
}

function parseParameters(pairs: string[]): JsonObject {
  return Object.fromEntries(
    pairs
      .filter((pair) => pair !== '')
      .map((pair) => {
        const [, name, value] = /^([^=]*)=(.*)$/s.exec(toText(pair)) ?? [];
        if (name === undefined || value === undefined) fail('expected name=value after the path');
        return [name.trim(), value.trim()];
      }),
  );
}

export const HOST_FUNCTIONS: Functions = {
  secret: variadic([text], text, async (path, pairs, context) => {
    const parameters = pairs.length > 0 ? parseParameters(pairs) : undefined;
    const data = await context.host.secret(toText(path), context.mention(path), parameters);
    context.taint();
    const secret = secretOf(data);
    // The same secret may be asked for at each turn of a loop.
    whole(secret, context.budget);
    return secret;
  }),
  pkiCert: variadic([text], text, async (path, pairs, context) => {
    const label = context.mention(path);
    const data = await context.host.secret(toText(path), label, parseParameters(pairs));
    context.taint();
    if (data.certificate === undefined) fail('expected a path such as pki/issue/web');
    const certificate = certificateOf(data);
    whole(certificate, context.budget);
    return certificate;
  }),
  secrets: fixed([text], async (path, context) =>
    (await context.host.list(toText(path), context.mention(path))).map(toBytes).sort(),
  ),
  env: fixed([text], (name, { host }) => toBytes(host.env(toText(name)) ?? '')),
  envOrDefault: fixed([text, text], (name, fallback, { host }) => {
    const value = host.env(toText(name));
    return value === undefined ? fallback : toBytes(value);
  }),
  mustEnv: fixed([text], (name, context) => {
    const value = toBytes(context.host.env(toText(name)) ?? '');
    return value || fail(`the variable ${context.mention(name)} is not set`);
  }),
  // The sidecar is not root, so the file's owner and group are those of every other file.
  writeToFile: variadic(
    [text, text, text, text, text],
    text,
    (path, _user, _group, mode, first, rest, { host }) => {
      if (rest.length > 1) fail('expected a path, a user, a group, a mode, flags and the contents');
      const flags = rest.length > 0 ? first.split(',').map((flag) => flag.trim()) : [];
      const contents = (rest[0] ?? first) + (flags.includes('newline') ? '\n' : '');
      host.writeFile(toText(path), bufferOf(contents), { mode, append: flags.includes('append') });
      return '';
    },
  ),
};
